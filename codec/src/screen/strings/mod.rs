//! String units, which the extended profile's `string-match` puts in the place of a CTU (docs/string-match.md).
//!
//! A unit is a stack of bands, and a band is a row of pieces. A piece copies samples from anywhere earlier, has one
//! colour, or has a map of colours. Its syntax exists once, for reading and writing alike (see [`Bins`]).

mod bins;
mod map;
mod palette;
mod syntax;
mod tracker;
mod vectors;

pub use crate::block::strings::*;
pub use bins::{Bins, Writing};
pub use map::Around;
pub use palette::Palette;
pub use syntax::UnitCoder;
pub use tracker::{StringSite, Tracker};

use crate::block::contexts::Nearby;
use crate::block::{BlockFrontiers, CodingUnit, Colocated, Neighbours, Prediction};
use crate::partition::{Node, QpState, Rules};
use crate::picture::{Area, Frame, Lease, ReferenceLists};
use crate::syntax::{Pps, SliceHeader, Sps};
use crate::{Error, Result};

/// The side of a CTU, and so of the largest unit.
pub const SIDE: usize = 64;

impl StringUnit {
    /// What a string unit is to the units after it: a palette over the whole CTU, without a change of QP.
    pub fn stand_in(
        rules: &Rules,
        area: Area,
        neighbours: Neighbours,
        blocks: &BlockFrontiers,
        qp: &mut QpState,
    ) -> CodingUnit {
        let root = Node::roots(rules, area, neighbours).next().expect("a CTU in the picture");
        qp.enter(rules, &root, Nearby::of(&blocks.luma, root.area, neighbours));
        let mut unit = CodingUnit { area: area.intersect(rules.picture), ..root.unit(Prediction::Palette(0), 0) };
        qp.settle(&mut unit, &Colocated::default());
        blocks.record(&unit);
        unit
    }
}

/// Refuses a slice whose string units would have no defined samples. `is_any_filtered` is about the slices of its picture.
pub fn check_slice(
    sps: &Sps,
    pps: &Pps,
    slice: &SliceHeader,
    references: &ReferenceLists,
    is_any_filtered: bool,
) -> Result<()> {
    if !slice.string_match_used {
        return Ok(());
    }
    let conflicts = [
        (sps.lmcs_enabled, "luma mapping"),
        (is_any_filtered, "a loop filter in other slices"),
        (sps.ctu_size() != SIDE as i32, "CTUs other than 64x64"),
        (sps.qtbtt_dual_tree_intra, "dual trees"),
        (sps.bit_depth > 10, "more than 10 bits"),
        (sps.vps_id > 0 || pps.layout.subpics.len() > 1, "layers or subpictures"),
        (references[0].iter().any(|it| it.picture.frame.format != pps.format(sps)), "references of another size"),
    ];
    let conflict = conflicts.iter().find(|conflict| conflict.0);
    conflict.map_or(Ok(()), |(_, what)| Err(Error::invalid(format!("string-match does not go with {what}"))))
}

/// The samples of `plane` whose top left luma sample lies in `area`.
#[inline]
pub fn sited(frame: &Frame, area: Area, plane: usize) -> Area {
    let (shift_x, shift_y) = frame.format.chroma.shift(plane);
    let up = |value: i32, shift: u32| (value + shift as i32) >> shift;
    let (x, y) = (up(area.x, shift_x), up(area.y, shift_y));
    Area::new(x, y, up(area.right(), shift_x) - x, up(area.bottom(), shift_y) - y)
}

impl Piece {
    /// Writes its samples to `frame`. `reference` gives the pictures of list 0.
    pub fn reconstruct<'a>(
        &self,
        map: &[Packed],
        frame: &'a Frame,
        lease: &mut Lease,
        reference: impl Fn(u8) -> &'a Frame,
    ) {
        for plane in 0..frame.format.chroma.planes() {
            let area = sited(frame, self.area, plane);
            let (shift_x, shift_y) = frame.format.chroma.shift(plane);
            let mut target = lease.write(&frame.planes[plane], area);
            match self.paint {
                Paint::Fill(colour) => target.fill(unpack(colour)[plane]),
                Paint::Map(start) => {
                    for (row, y) in target.rows_mut().zip(area.y..) {
                        let first =
                            ((y << shift_y) - self.area.y) * self.area.width + (area.x << shift_x) - self.area.x;
                        let colours = map[usize::from(start) + first as usize..].iter().step_by(1 << shift_x);
                        row.iter_mut().zip(colours).for_each(|(sample, &colour)| *sample = unpack(colour)[plane]);
                    }
                }
                Paint::Copy(origin) => {
                    let from = area.offset(i32::from(origin.x) >> shift_x, i32::from(origin.y) >> shift_y);
                    let grid = &if origin.is_current() { frame } else { reference(origin.reference) }.planes[plane];
                    if origin.is_current() && from.intersect(area).samples() > 0 {
                        for (x, y) in (0..area.height).flat_map(|y| (0..area.width).map(move |x| (x, y))) {
                            lease.set(grid, area.x + x, area.y + y, grid.get(from.x + x, from.y + y));
                        }
                    } else {
                        target.copy_from(grid.view(from));
                    }
                }
            }
        }
    }
}
