"""What a netCDF variable says about its values: packing, fill values and the valid range."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .codes import without_codes

if TYPE_CHECKING:
    from xarray import DataArray

# What a cell holds that was never written. For single bytes, the format leaves that open.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
_FLOAT_FILL = 9.969209968386869e36


class Coding(NamedTuple):
    """Takes a variable's values to numbers or NaN, whether or not xarray has decoded them."""

    scale: float
    offset: float
    is_unsigned: bool
    codes: np.ndarray  # in the units that the values come in, as are the limits
    low: float
    high: float
    slack: float  # by which decoding may have rounded a code

    @classmethod
    def of(cls, array: "DataArray", missing: np.ndarray | tuple = ()) -> "Coding":
        said = array.encoding | array.attrs
        scale, offset = (
            float(np.ravel(said.get(x, y))[0]) for x, y in (("scale_factor", 1), ("add_offset", 0))
        )
        is_raw = "scale_factor" in array.attrs or "add_offset" in array.attrs
        stored = np.dtype(said.get("dtype", array.dtype))
        is_unsigned = str(said.get("_Unsigned")).lower() == "true" and stored.kind == "i"

        def as_they_come(values: object, is_packed: bool = True) -> np.ndarray:
            numbers = np.ravel(np.asarray(values, float))
            if is_packed and is_unsigned:
                numbers %= 2.0 ** (8 * stored.itemsize)
            if is_packed == is_raw:
                return numbers
            return numbers * scale + offset if is_packed else (numbers - offset) / scale

        codes = [array.attrs[x] for x in ("_FillValue", "missing_value") if x in array.attrs]
        if "dtype" in said and said.get("_FillValue") is None and stored.str[1:] in _DEFAULT_FILLS:
            codes.append(_DEFAULT_FILLS[stored.str[1:]])
        given = said.get(
            "valid_range", [said.get("valid_min", -np.inf), said.get("valid_max", np.inf)]
        )
        kinds = {
            np.asarray(said[x]).dtype.kind
            for x in ("valid_range", "valid_min", "valid_max")
            if x in said
        }
        # The conventions want packed limits. Many files give them unpacked, as their type shows.
        with np.errstate(invalid="ignore"):
            limits = as_they_come(given, stored.kind == "f" or "f" not in kinds)
        low, high = np.sort(np.where(np.isnan(limits), [-np.inf, np.inf], limits))
        every = np.hstack([*map(as_they_come, codes), as_they_come(missing, False), _FLOAT_FILL])
        slack = abs(scale) / 4 * (stored.kind in "iu" and not is_raw)
        return cls(
            scale if is_raw else 1, offset if is_raw else 0, is_unsigned, every, low, high, slack
        )

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.is_unsigned and values.dtype.kind == "i":
            values = values.astype(f"u{values.dtype.itemsize}")
        values = values if values.dtype.kind == "f" else values.astype(float)
        least, most = (f.reduce(values, axis=None, initial=np.nan) for f in (np.fmin, np.fmax))
        margins = self.slack + 1e-6 * np.abs(self.codes)
        for code in self.codes[(least - margins <= self.codes) & (self.codes <= most + margins)]:
            is_near = np.abs(values - code) <= self.slack
            values = np.where(is_near, np.nan, without_codes(values, np.array([code])))
        # In the values' own precision, so that a value right at a limit stays.
        low, high = np.array([self.low - self.slack, self.high + self.slack]).astype(values.dtype)
        if least < low or most > high:
            values = np.where((values < low) | (values > high), np.nan, values)
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset
