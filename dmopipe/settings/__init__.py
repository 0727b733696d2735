"""The settings of the steps. Each is declared once, in `keywords/`, with its unit, default, help and check.

Its flag, its job-file key, its Python keyword and its line in the reference follow from that. The
declarations load no numerics, so that `--help` is quick.
"""

from dmopipe.settings.declaring import Setting, declared
from dmopipe.settings.keywords import analysis, conditioning, imaging, outputs, reading, running, synthetic

VERBS: dict[str, type] = {
    "process": imaging.Process,
    "scan": reading.Scan,
    "ingest": reading.Ingest,
    "write_survey": reading.WriteSurvey,
    "condition": conditioning.Condition,
    "velan": analysis.Velan,
    "statics": analysis.Statics,
    "dmo": imaging.Dmo,
    "start": imaging.Dmo,
    "plan": imaging.Planning,
    "model": imaging.Model,
    "inverse_dmo": imaging.Adjoint,
    "migrate": imaging.Migrate,
    "run": running.Writing,
    "plot": outputs.Plot,
    "report": outputs.Report,
    "export": outputs.Export,
    "synth": synthetic.Synth,
}


def settings_of(verb: str) -> list[Setting]:
    """The settings of one of VERBS, each with `keyword`, `flag`, `type`, `unit`, `default` and `help`.

    `flag` is empty for a setting of Python alone. `default_text` is the default in words, and `description`
    is the help with the unit and the default.
    """
    return list(declared(VERBS[verb]).values())
