"""The role that the name of a column or an array suggests, and the field that such parts make."""

import re

import numpy as np

_NOISE_FLOOR = 0.05  # A power may be negative by this fraction of its peak, as noise.
_FIELD = r"(u|u0|uu|usol|psi|psi0|field|value|values)"
_ROLES = {
    "x": r"x|position|xcoord(inate)?s?",
    "t": r"t|tt|time|tau|tcoord(inate)?s?",
    "u": rf"{_FIELD}(x|x0|t)?",
    "re": rf"(re|real)(part)?{_FIELD}?|{_FIELD}(re|real)",
    "im": rf"(im|imag|imaginary)(part)?{_FIELD}?|{_FIELD}(im|imag)",
    "amplitude": rf"(amplitude|amp|abs|magnitude|mag|modulus){_FIELD}?",
    "power": r"power|intensity",
    "phase": rf"(phase|arg|angle){_FIELD}?(rad|radians|deg|degrees)?",
}
# The sets of roles that make a whole field.
LAYOUTS = [
    {"u"},
    {"re", "im"},
    {"amplitude"},
    {"power"},
    *({size, "phase"} for size in ("u", "amplitude", "power")),
]
CHOICES = "columns=x,u or columns=re,im or columns=x,re,im or columns=x,amplitude,phase"


def role(name: str) -> str | None:
    """The role of `name`, such as "x" or "re", or None, ignoring case, punctuation and units."""
    name = name.lower().replace("\u03c8", "psi").replace("\u03c6", "phase")
    if bars := re.match(r"\s*\|\w+\|\s*(\^2|\*\*2|\u00b2)?", name):
        return "power" if bars[1] else "amplitude"
    for text in (
        name,
        re.sub(r"[(\[/].*", "", name),
        re.sub(r"[_ ](?:[afpnumk]?[sw]|rad)$", "", name),
    ):
        letters = re.sub(r"[^a-z0-9]", "", text)
        for found, pattern in _ROLES.items():
            if re.fullmatch(pattern, letters):
                return found
    return None


def rises_evenly(values: np.ndarray) -> bool:
    """Whether `values` ascend in steps that are equal within 10 %, as an axis does."""
    gaps = np.diff(values.real.astype(float))
    return bool(
        values.ndim == 1 and gaps.size and gaps.min() > 0 and np.ptp(gaps) < 0.1 * gaps.min()
    )


def _without_noise_floor(name: str, power: np.ndarray, notices: list[str]) -> np.ndarray:
    """A power with 0 in place of the slightly negative values that a measurement leaves."""
    least, count = power.real.min(), np.count_nonzero(power.real < 0)
    if least < -_NOISE_FLOOR * power.real.max():
        index = np.argwhere(power.real == least)[0].tolist()
        where = f"index {index}" if index[1:] else f"data row {index[0] + 1}"
        raise ValueError(
            f"{name} is a power, and must not be negative, but is {least:g} at {where}: clip its "
            "noise, convert it from decibels, or name it u if it is the field itself"
        )
    if count:
        notices.append(f"took {count} negative values of {name}, down to {least:.2g}, as 0")
    return np.maximum(power.real, 0)


def combined(parts: dict[str, tuple[str, np.ndarray]], notices: list[str]) -> np.ndarray:
    """The field from `parts`, which has (name, values) for each role in one of the `LAYOUTS`."""
    values = {found: array for found, (_, array) in parts.items()}
    if len({array.shape for array in values.values()}) > 1:
        raise ValueError(f"{' and '.join(values)} differ in shape")
    for found, (name, array) in parts.items():
        if set(parts) - {"u", "amplitude"} and np.iscomplexobj(array) and array.imag.any():
            raise ValueError(f"{found} must be real")
        if found != "u" and re.search(r"\bdbm?\b", name, re.I):
            raise ValueError(f"{name} is in decibels: convert it to linear units")
        if not np.isfinite(array).all():
            raise ValueError(
                f"{found} is NaN or infinite at "
                f"index {np.argwhere(~np.isfinite(array))[0].tolist()}"
            )
    if "re" in values:
        return values["re"].real + np.complex128(1j) * values["im"].real
    if "power" in values:
        values["power"] = _without_noise_floor(*parts["power"], notices)
        notices.append(f"took the square root of {parts['power'][0]} as the amplitude")
    u = (
        np.sqrt(values["power"].real.astype(float))
        if "power" in values
        else values.get("u", values.get("amplitude"))
    )
    if "phase" not in values:
        return np.asarray(u)
    phase = values["phase"].real.astype(float)
    if re.search("deg|\u00b0", parts["phase"][0], re.I):
        return u * np.exp(1j * np.radians(phase))
    if np.abs(phase).max() > 20:
        notices.append("took the phase to be in radians; if it is in degrees, name it phase_deg")
    return u * np.exp(1j * phase)
