site_name: dmopipe
site_description: Dip moveout for 3-D land seismic surveys
use_directory_urls: false  # so that site/index.html opens without a server
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [style.css]

theme:
  name: material
  font: false  # the site fetches nothing
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - def_list
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}  # only marks the equations; the hook makes MathML of them
  - toc: {permalink: true, toc_depth: 3}

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - how-to/read.md
      - how-to/process.md
      - how-to/condition.md
      - how-to/statics.md
      - how-to/velan.md
      - how-to/grid.md
      - how-to/operator.md
      - how-to/irregular.md
      - how-to/pictures.md
      - how-to/python.md
      - how-to/scale.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/jobs.md
      - reference/segy.md
      - reference/tables.md
      - reference/stores.md
  - Methods:
      - methods/dmo.md
      - methods/depth-variable.md
      - methods/anisotropy.md
      - methods/least-squares.md
      - methods/engines.md
      - methods/conditioning.md
      - methods/statics.md
      - methods/velan.md
      - methods/migration.md
      - methods/grid.md
      - methods/planning.md
      - methods/synth.md
      - methods/performance.md
      - methods/papers.md
      - methods/glossary.md
      - methods/bibliography.md
