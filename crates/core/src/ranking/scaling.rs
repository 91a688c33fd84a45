//! Putting raw numbers on a scale that the scorer can learn from.
//!
//! A list takes thousands of logarithms and powers, and none needs more than two digits. These few operations
//! on a float's bits run several at a time, and give the same result on every processor.

/// Within 0.01 of `log2(value)`, for a positive value.
#[inline(always)]
pub(super) fn log2(value: f32) -> f32 {
    let bits = value.to_bits() as i32;
    let fraction = f32::from_bits((bits as u32 & 0x007f_ffff) | 0x3f80_0000) - 1.0;
    ((bits >> 23) - 127) as f32 + fraction + 0.346_6 * fraction * (1.0 - fraction)
}

/// Within 0.4% of `2^power`. A power under -60 or over 60 counts as that.
#[inline(always)]
pub(super) fn exp2(power: f32) -> f32 {
    /// Adding this leaves a number's whole part in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let power = if power > -60.0 { power } else { -60.0 };
    let power = if power < 60.0 { power } else { 60.0 };
    let rounded = (power - 0.5) + ROUNDER;
    let fraction = power - (rounded - ROUNDER);
    f32::from_bits(rounded.to_bits().wrapping_add(127) << 23)
        * (1.0 + fraction - 0.34 * fraction * (1.0 - fraction))
}

/// A length of time, from -2 for none to about 2 for some years. An hour is 0.
#[inline(always)]
pub(super) fn duration(seconds: f32) -> f32 {
    (log2(seconds + 1.0) - 12.0) / 6.0
}

/// A decayed count. Low counts differ little.
#[inline(always)]
pub(super) fn count(count: f32) -> f32 {
    log2(count + 0.3) * (std::f32::consts::LN_2 / 2.0)
}

/// Divides a column by the highest of its `first` values, and raises negative values to 0.
pub(super) fn scale_to_highest(column: &mut [f32], first: usize) {
    // Positive floats order as their bits do, and whole numbers are compared several at a time.
    let highest = column[..first]
        .iter()
        .map(|value| value.to_bits() as i32)
        .max()
        .unwrap_or(0);
    let scale = f32::from_bits(highest.max(0) as u32).max(1e-9).recip();
    for value in column {
        // Only a candidate that came after the first ones can pass 1.
        *value = (*value * scale).clamp(0.0, 2.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_logarithm_and_power_are_as_close_as_they_say() {
        for step in -5900..5900 {
            let power = step as f32 / 100.0;
            assert!((exp2(power) / power.exp2() - 1.0).abs() < 0.004, "{power}");
            assert!((log2(power.exp2()) - power).abs() < 0.01, "{power}");
        }
        assert_eq!(exp2(f32::NEG_INFINITY), exp2(-60.0));
    }
}
