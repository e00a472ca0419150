//! The option `max-slice-bytes`, and the grids of tiles that keep to it.
//!
//! A slice of H.266 cannot end at any CTU. But it can be any run of tiles, and tiles are coded apart in any case, so the
//! runs can be chosen once their sizes are known. Each picture takes the coarsest grid whose tiles are expected to fit.
//! All grids have a PPS from the start, so no picture depends on one that a loss or a container could take away.

use super::division::Division;
use crate::syntax::{Demands, ProfileTierLevel, level_name};
use crate::{EncoderOptions, Error, Result};

/// Tiles, and the most columns of the lowest level that has so many (Table A.1).
const GRIDS: [(usize, usize); 12] =
    [(1, 1), (2, 2), (4, 2), (6, 3), (9, 3), (16, 5), (25, 5), (40, 10), (64, 10), (110, 10), (220, 20), (440, 20)];

/// Level 5.2. Tiles alone raise the level no further, since few decoders go beyond.
const HIGHEST_UNASKED_LEVEL: u8 = 86;

/// No finer grid is of use where the tiles have room for so many bytes a luma sample.
const AMPLE_BYTES: usize = 1;

#[derive(Clone)]
pub struct SliceLimit {
    /// Of a NAL unit, with its header and without a start code.
    pub bytes: usize,
    /// From one tile to the most. Each tile counts as a slice until it is coded.
    pub grids: Vec<Division>,
}

impl SliceLimit {
    /// Larger CTUs would too often fill a slice alone.
    pub const CTU: i32 = 64;

    /// `demands` are those of an undivided picture.
    pub fn new(options: &EncoderOptions, demands: Demands) -> Result<Option<Self>> {
        let Some(bytes) = options.max_slice_bytes.map(|bytes| bytes as usize) else { return Ok(None) };
        if options.tiles.is_some() || options.slices.is_some() {
            return Err(Error::InvalidOption("max-slice-bytes chooses the tiles and slices itself".into()));
        }
        if options.lossless {
            return Err(Error::InvalidOption("lossless cannot keep to max-slice-bytes".into()));
        }
        let lowest_level = ProfileTierLevel::allowing(demands).next().map_or(0, |it| it.level_idc);
        let is_allowed = |grid: Division| {
            let mut levels = ProfileTierLevel::allowing(Demands { tiles: grid.tiles, slices: grid.slices, ..demands });
            levels.any(|it| match options.level {
                Some(asked) => asked.to_string() == level_name(it.level_idc),
                None => it.level_idc <= lowest_level.max(HIGHEST_UNASKED_LEVEL),
            })
        };
        let sides = [demands.format.width, demands.format.height];
        let mut grids = Vec::<Division>::new();
        for (count, most_columns) in GRIDS {
            let tiles = squarest(count, most_columns, sides.map(|side| side.div_ceil(Self::CTU as u32) as usize));
            let grid = Division { wavefronts: options.wpp, tiles, slices: tiles.0 * tiles.1 };
            let is_of_use = |last: &Division| {
                grid.slices > last.slices && last.slices * bytes < AMPLE_BYTES * (sides[0] * sides[1]) as usize
            };
            if grids.last().is_none_or(|last| is_of_use(last) && is_allowed(grid)) {
                grids.push(grid);
            }
        }
        Ok(Some(Self { bytes, grids }))
    }

    pub fn finest(&self) -> Division {
        self.grids[self.grids.len() - 1]
    }
}

/// Columns and rows of up to `count` tiles. Square ones have the shortest edges, across which nothing is predicted.
fn squarest(count: usize, most_columns: usize, [width, height]: [usize; 2]) -> (usize, usize) {
    let most_columns = most_columns.min(width);
    let columns = (count * width / height).isqrt().clamp(1, most_columns);
    let rows = count.div_ceil(columns).min(height);
    ((count / rows).min(most_columns), rows)
}
