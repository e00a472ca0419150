//! Intra modes: their numbers, and how they are predicted from neighbours and from luma.

use crate::ChromaFormat;
use crate::block::{BlockInfo, Frontier, Neighbours};
use crate::picture::Area;

pub const PLANAR: u8 = 0;
pub const DC: u8 = 1;
pub const HORIZONTAL: u8 = 18;
pub const VERTICAL: u8 = 50;
pub const LAST_ANGLE: u8 = 66;
/// `INTRA_LT_CCLM`, `INTRA_L_CCLM` and `INTRA_T_CCLM`: this plus `cclm_mode_idx`.
pub const CCLM: u8 = 81;
pub const CCLM_LEFT: u8 = 82;
pub const CCLM_ABOVE: u8 = 83;

/// How a luma mode is signalled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LumaModeCode {
    Planar,
    /// `intra_luma_mpm_idx`.
    Probable(u8),
    /// `intra_luma_mpm_remainder`.
    Remainder(u8),
}

/// `candModeList` (8.4.2): the most probable modes after planar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MpmList(pub [u8; 5]);

impl MpmList {
    /// From the modes left of the bottom row and above the last column. A neighbour counts as planar if it is
    /// missing, not intra, predicted by a matrix or in the CTU above.
    pub fn new(left: u8, above: u8) -> Self {
        let turn = |mode: u8, steps: i8| 2 + (mode.wrapping_add_signed(steps).wrapping_sub(2) & 63);
        let (low, high) = (left.min(above), left.max(above));
        Self(match high - low {
            _ if high <= DC => [DC, VERTICAL, HORIZONTAL, VERTICAL - 4, VERTICAL + 4],
            gap if gap == 0 || low <= DC => [high, turn(high, -1), turn(high, 1), turn(high, -2), turn(high, 2)],
            1 => [left, above, turn(low, -1), turn(high, 1), turn(low, -2)],
            2 => [left, above, turn(low, 1), turn(low, -1), turn(high, 1)],
            62.. => [left, above, turn(low, 1), turn(high, -1), turn(low, 2)],
            _ => [left, above, turn(low, -1), turn(low, 1), turn(high, -1)],
        })
    }

    /// For the block at `area`, from the luma units coded so far.
    #[inline]
    pub fn around(coded: &Frontier<BlockInfo>, area: Area, neighbours: Neighbours, ctu_size: i32) -> Self {
        let mode = |available: bool, x, y| if available { coded.at(x, y).intra_mode } else { PLANAR };
        let left = mode(neighbours.left, area.x - 1, area.bottom() - 1);
        Self::new(left, mode(area.y & (ctu_size - 1) != 0, area.right() - 1, area.y - 1))
    }

    #[inline]
    pub fn mode(&self, code: LumaModeCode) -> u8 {
        match code {
            LumaModeCode::Planar => PLANAR,
            LumaModeCode::Probable(index) => self.0[usize::from(index)],
            LumaModeCode::Remainder(remainder) => {
                // A listed mode is passed over if at most `remainder` unlisted modes lie between it and planar.
                let passed = self.0.iter().filter(|&&mode| mode - 1 - self.listed_below(mode) <= remainder);
                remainder + 1 + passed.count() as u8
            }
        }
    }

    #[inline]
    pub fn code(&self, mode: u8) -> LumaModeCode {
        match self.0.iter().position(|&listed| listed == mode) {
            Some(index) => LumaModeCode::Probable(index as u8),
            None if mode == PLANAR => LumaModeCode::Planar,
            None => LumaModeCode::Remainder(mode - 1 - self.listed_below(mode)),
        }
    }

    #[inline]
    fn listed_below(&self, mode: u8) -> u8 {
        self.0.iter().map(|&listed| u8::from(listed < mode)).sum()
    }
}

/// The `intra_chroma_pred_mode` that takes over the luma mode.
pub const FROM_LUMA: u8 = 4;

/// `IntraPredModeC` (8.4.3) for an `intra_chroma_pred_mode`.
///
/// `luma_mode` is that of the unit's centre: planar for a matrix, DC for a block copy or a palette.
/// Where single-tree 4:4:4 luma has a matrix, pass `None`: [`FROM_LUMA`] then takes over the matrix.
pub fn chroma_mode(code: u8, luma_mode: Option<u8>, chroma: ChromaFormat) -> u8 {
    #[rustfmt::skip]
    const HALF_WIDTH: [u8; 67] = [
        0, 1, 61, 62, 63, 64, 65, 66, 2, 3, 5, 6, 8, 10, 12, 13, 14, 16, 18, 20, 22, 23, 24, 26, 28, 30, 31, 33, 34, 35,
        36, 37, 38, 39, 40, 41, 41, 42, 43, 43, 44, 44, 45, 45, 46, 47, 48, 48, 49, 49, 50, 51, 51, 52, 52, 53, 54, 55,
        55, 56, 56, 57, 57, 58, 59, 59, 60,
    ];
    let mode = match [PLANAR, VERTICAL, HORIZONTAL, DC].get(usize::from(code)) {
        None => luma_mode.unwrap_or(PLANAR),
        Some(&listed) if Some(listed) == luma_mode => LAST_ANGLE,
        Some(&listed) => listed,
    };
    if chroma == ChromaFormat::Yuv422 { HALF_WIDTH[usize::from(mode)] } else { mode }
}

/// The wide-angle mapping (8.4.5.2.7): modes that point past the short side turn to the long one, from -14 to 80.
#[inline]
pub fn wide_angle(mode: u8, width: usize, height: usize) -> i32 {
    let mode = i32::from(mode);
    let ratio = width.trailing_zeros().abs_diff(height.trailing_zeros()) as i32;
    let turned = if ratio > 1 { 6 + 2 * ratio } else { 6 };
    if width > height && (2..2 + turned).contains(&mode) {
        mode + 65
    } else if height > width && (67 - turned..=66).contains(&mode) {
        mode - 67
    } else {
        mode
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn remainders_count_the_unlisted_modes_in_order() {
        for (left, above) in (0..=66).flat_map(|left| [0, 1, 2, 3, 34, 65, 66].map(|above| (left, above))) {
            let list = MpmList::new(left, above);
            let unlisted: Vec<u8> = (1..=66).filter(|mode| !list.0.contains(mode)).collect();
            assert_eq!(unlisted.len(), 61, "{list:?} repeats a mode");
            for (remainder, &mode) in unlisted.iter().enumerate() {
                assert_eq!(list.mode(LumaModeCode::Remainder(remainder as u8)), mode);
                assert_eq!(list.code(mode), LumaModeCode::Remainder(remainder as u8));
            }
        }
    }
}
