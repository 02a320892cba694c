"""What a netCDF variable says about its values: packing, fill values and the valid range."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._base.notices import notify, quoted
from ..sentinels import without_codes

if TYPE_CHECKING:
    from xarray import DataArray, Variable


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
_PROBED_VALUES = 2**20
# Codes are few and slips are rare. A range that excludes more distinct values is not about them.
_MOST_EXCLUDED, _MOST_EXCLUDED_SHARE = 4, 0.01


def values_of(array: "DataArray | Variable", source: object) -> np.ndarray:
    try:
        return array.values
    except RuntimeError as error:  # the netCDF library's, on a damaged block
        raise ValueError(f"{source} is damaged ({error}). Download or copy it again.") from None


class Encoding(NamedTuple):
    """Takes a variable's values to numbers or NaN, whether or not xarray has decoded them."""

    scale: float
    offset: float
    is_unsigned: bool
    codes: np.ndarray  # in the units that the values come in, as are the limits
    low: float
    high: float
    slack: float  # by which decoding may have rounded a code
    packing: tuple[float, float, float, float] | None  # if decoded: offset, step, least and most
    name: str

    @classmethod
    def of(cls, array: "DataArray", missing: np.ndarray | tuple = ()) -> "Encoding":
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

        # xarray misses a code that is stated in more digits than the values have.
        stated = said if stored.kind == "f" else array.attrs
        codes = [stated[x] for x in ("_FillValue", "missing_value") if stated.get(x) is not None]
        if "dtype" in said and said.get("_FillValue") is None and stored.str[1:] in _DEFAULT_FILLS:
            fill = _DEFAULT_FILLS[stored.str[1:]]
            if "scale_factor" in said and offset and abs(fill * scale + offset) <= abs(scale) / 2:
                notify(
                    f"{quoted(array.name)} declares no fill value, and packs 0 as netCDF's default "
                    "one. It was read as 0. If it marks values that were never written, declare "
                    "it with --missing 0 (missing= in Python)."
                )
            else:
                codes.append(fill)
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
        packing = None
        if slack and "scale_factor" in said:
            kind = np.iinfo(f"u{stored.itemsize}" if is_unsigned else stored)
            packing = offset, scale, kind.min, kind.max
        factor, shift = (scale, offset) if is_raw else (1, 0)
        coding = cls(factor, shift, is_unsigned, every, low, high, slack, packing, str(array.name))
        if kinds and coding._is_range_foreign(array, is_packed="f" not in kinds):
            notify(
                f"The valid range of {quoted(array.name)} does not fit its values, and was "
                "ignored. It may date from other units, or from another packing."
            )
            return coding._replace(low=-np.inf, high=np.inf)
        return coding

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values, is_outside = self._without_codes(values)
        if is_outside is not None and is_outside.any():
            notify(
                f"Values of {quoted(self.name)} outside its valid range were set aside as missing, "
                "though they are its extremes. If they are real, remove its attributes "
                "valid_range, valid_min and valid_max."
            )
            values = np.where(is_outside, np.nan, values)
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset

    def _without_codes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """And which of the rest the range excludes, if any may be."""
        if self.is_unsigned and values.dtype.kind == "i":
            values = values.astype(f"u{values.dtype.itemsize}")
        values = values if values.dtype.kind == "f" else values.astype(float)
        margins = self.slack + 1e-6 * np.abs(self.codes)
        least, most = -np.inf, np.fmax.reduce(values, axis=None, initial=np.nan)
        if self.low > least or (self.codes <= most + margins).any():
            least = np.fmin.reduce(values, axis=None, initial=np.nan)
        for code in self.codes[(least - margins <= self.codes) & (self.codes <= most + margins)]:
            is_near = np.abs(values - code) <= self.slack
            values = np.where(is_near, np.nan, without_codes(values, np.array([code])))
        # In the values' own precision, so that a value right at a limit stays.
        low, high = np.array([self.low - self.slack, self.high + self.slack]).astype(values.dtype)
        if not (least < low or most > high):
            return values, None
        is_outside = (values < low) | (values > high)
        if self.packing:  # joined files keep the first one's, and it cannot speak for the others
            offset, step, first, last = self.packing
            stored = (values[is_outside].astype(float) - offset) / step
            noise = 4 * np.finfo(values.dtype).eps * (abs(stored) + abs(offset / step)) + 1e-6
            is_outside[is_outside] = abs(stored - stored.round().clip(first, last)) <= noise
        return values, is_outside

    def _is_range_foreign(self, array: "DataArray", is_packed: bool) -> bool:
        """As after arithmetic, through which xarray keeps the attribute."""
        for dim in array.dims:
            array = array[{dim: slice(max(1, _PROBED_VALUES * array.sizes[dim] // array.size))}]
        values, is_outside = self._without_codes(values_of(array, array.encoding.get("source")))
        if is_packed and "dtype" not in array.encoding and (values % 1 > 0).any():
            return True  # whole numbers, for a packing that is no longer known
        excluded = 0 if is_outside is None else len(np.unique(values[is_outside]))
        return excluded > max(_MOST_EXCLUDED, _MOST_EXCLUDED_SHARE * len(np.unique(values)))
