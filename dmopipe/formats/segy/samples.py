"""SEG-Y sample formats, to and from float32."""

from dataclasses import dataclass

import numpy as np

from dmopipe.errors import DmopipeError


@dataclass(frozen=True)
class SampleFormat:
    """One of the codes at bytes 3225-3226 of a SEG-Y file."""

    code: int
    name: str
    kind: str  # numpy's letter for the word that holds a sample
    width: int  # bytes

    @property
    def is_integer(self) -> bool:
        return self.kind != "f" and self not in (IBM, GAINED)

    def decode(self, raw: np.ndarray, order: str, out: np.ndarray) -> None:
        """Fill `out` (n, samples) from bytes (n, samples × width). What float32 cannot hold is infinite."""
        words = self._widened(raw, order) if self.width == 3 else raw.view(f"{order}{self.kind}{self.width}")
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            if self == IBM:
                _from_ibm(words, out)
            elif self == GAINED:
                out[:] = np.ldexp(words.astype(np.int16), -((words >> 16) & 0xFF).astype(np.int32))
            else:
                out[:] = words

    def encode(self, samples: np.ndarray, order: str) -> np.ndarray:
        """Bytes (n, samples × width) for float32 samples, rounded and clipped to the format."""
        if self == IBM:
            words = _to_ibm(samples)
        elif self == GAINED:
            words = _to_gained(samples)
        elif self.kind == "f":
            words = samples
        else:
            top = 2.0 ** (8 * self.width - (self.kind == "i"))
            words = np.rint(samples.astype(float)).clip(-top * (self.kind == "i"), np.nextafter(top, 0))
        if self.width != 3:
            return np.ascontiguousarray(words, f"{order}{self.kind}{self.width}").view(np.uint8)
        padded = np.ascontiguousarray(words, f"{order}i4").view(np.uint8).reshape(*samples.shape, 4)
        return (padded[..., 1:] if order == ">" else padded[..., :3]).reshape(len(samples), -1)

    def _widened(self, raw: np.ndarray, order: str) -> np.ndarray:
        """Three-byte integers as four-byte ones. Shifting down from the top extends the sign."""
        triples = raw.reshape(len(raw), -1, 3)
        padded = np.zeros((*triples.shape[:2], 4), np.uint8)
        padded[..., :3] = triples if order == ">" else triples[..., ::-1]
        return padded.view(f">{self.kind}4")[..., 0] >> 8


IBM = SampleFormat(1, "ibm", "u", 4)
GAINED = SampleFormat(4, "fixed-gain", "u", 4)
IEEE = SampleFormat(5, "ieee", "f", 4)
FORMATS = {
    known.code: known
    for known in (
        IBM,
        SampleFormat(2, "int32", "i", 4),
        SampleFormat(3, "int16", "i", 2),
        GAINED,
        IEEE,
        SampleFormat(6, "ieee64", "f", 8),
        SampleFormat(7, "int24", "i", 3),
        SampleFormat(8, "int8", "i", 1),
        SampleFormat(9, "int64", "i", 8),
        SampleFormat(10, "uint32", "u", 4),
        SampleFormat(11, "uint16", "u", 2),
        SampleFormat(12, "uint64", "u", 8),
        SampleFormat(15, "uint24", "u", 3),
        SampleFormat(16, "uint8", "u", 1),
    )
}


def find_format(wanted: str | int) -> SampleFormat:
    """The format with this name or SEG-Y code."""
    for known in FORMATS.values():
        if str(wanted).strip().lower() in (known.name, str(known.code)):
            return known
    names = ", ".join(known.name for known in FORMATS.values())
    raise DmopipeError(f"--sample-format {wanted} is not known. Give a SEG-Y format code or one of {names}.")


def apparent_format(raw: np.ndarray, order: str, stated: SampleFormat) -> SampleFormat:
    """IBM, IEEE or int32, if the bit patterns of the samples are plainly that; else the stated format.

    Integers of seismic size begin with a byte of all zeros or all ones, and floats with a middling exponent.
    IBM writers fill the fraction's first hex digit, or, with a fixed exponent, mostly leave it empty.
    In IEEE words those bits are nearly random, so about one in sixteen is empty.
    """
    if stated not in (IBM, IEEE, FORMATS[2]):
        return stated
    words = np.unique(raw.view(f"{order}u4"))
    words = words[words & 0x00FFFFFF != 0]
    if words.size < 300:
        return stated
    top = words >> 24
    if np.isin(top, (0, 255)).mean() > 0.9 and (top == 255).mean() > 0.1:
        return FORMATS[2]
    exponents = top & 0x7F
    if stated.is_integer and np.mean((exponents > 0x10) & (exponents < 0x60)) < 0.8:
        return stated
    empty = np.mean(words & 0x00F00000 == 0)
    if empty == 0 and len(np.unique(exponents)) > 1:
        return IBM
    return IEEE if 0.02 < empty < 0.15 else stated


def _from_ibm(words: np.ndarray, out: np.ndarray) -> None:
    """Fraction × 2^(4e − 280), exactly, whether or not the fraction is normalised.

    The top byte of an IBM word, read as an IEEE float, is ±2^(2e − 127). Multiplying by it twice
    needs neither a table nor a branch.
    """
    native = words.astype(np.uint32)
    out[:] = (native & 0x00FFFFFF).view(np.int32)
    out *= np.float32(2.0**-26)
    native &= 0xFF000000
    out *= native.view(np.float32)
    native &= 0x7F000000
    out *= native.view(np.float32)


def _to_ibm(samples: np.ndarray) -> np.ndarray:
    finite = np.isfinite(samples)
    fraction, power = np.frexp(np.where(finite, np.abs(samples), np.float32(0)))
    exponent = (power + 3) >> 2
    digits = np.rint(np.ldexp(fraction, power - 4 * exponent + 24)).astype(np.uint32)
    words = np.where(digits > 0, (exponent + 64).astype(np.uint32) << 24 | digits, np.uint32(0))
    words[~finite] = 0x7FFFFFFF
    return words | np.signbit(samples).astype(np.uint32) << 31


def _to_gained(samples: np.ndarray) -> np.ndarray:
    gain = (15 - np.frexp(samples)[1]).clip(0, 255)
    digits = np.rint(np.ldexp(samples.astype(float), gain)).clip(-32768, 32767).astype(np.int16)
    return gain.astype(np.uint32) << 16 | digits.view(np.uint16)
