//! What string units leave for those to their right and below.
//!
//! A CTU needs nothing from beyond the one above and to its right, so rows can be searched side by side.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::map::MapCoder;
use super::vectors::Vectors;
use super::{Bins, Origin, SIDE, StringUnit, UnitCoder};
use crate::cabac::ctx;
use crate::partition::Rules;
use crate::picture::Area;
use crate::schedule::lock;
use crate::{Format, Result};

/// What units learn.
#[derive(Clone)]
pub struct StringState {
    pub maps: MapCoder,
    pub vectors: Vectors,
}

/// The vector of the last piece in each row or column of a CTU, if that was a copy.
pub type Edge = [Option<Origin>; SIDE];

/// What the neighbours of a unit see of it.
#[derive(Clone)]
pub struct Outline {
    pub right: Edge,
    pub bottom: Edge,
    /// A bit for the last row of each band.
    pub band_ends: u64,
}

/// What stands after a CTU.
#[derive(Clone, Default)]
struct Trace {
    /// If it is a string unit.
    outline: Option<Arc<Outline>>,
    /// If there has been one so far.
    memory: Option<Arc<StringState>>,
}

/// The place of a unit, and what lies around it.
pub struct StringSite {
    /// Clipped to the picture.
    pub ctu: Area,
    pub format: Format,
    /// The length of list 0.
    pub references: u8,
    pub left: Option<Arc<Outline>>,
    pub above: Option<Arc<Outline>>,
    /// From the left, and from above.
    pub memories: [Option<Arc<StringState>>; 2],
}

impl StringSite {
    pub fn flag_context(&self) -> usize {
        ctx::STRING_UNIT + usize::from(self.left.is_some()) + usize::from(self.above.is_some())
    }

    /// The columns of the picture in which a piece of `band` may copy from `origin`.
    #[inline]
    pub fn reach(&self, band: Area, origin: Origin) -> Range<i32> {
        let source = origin.of(band);
        let side = SIDE as i32;
        let ctu = self.ctu;
        let (width, height) = (self.format.width as i32, self.format.height as i32);
        let limit = match source.bottom() {
            bottom if source.y < 0 || bottom > height => 0,
            _ if !origin.is_current() || origin.x.max(origin.y) <= 0 && (origin.x, origin.y) != (0, 0) => width,
            bottom if bottom <= band.y => ctu.x + side * (1 + ctu.y / side - (bottom - 1) / side),
            bottom if bottom <= ctu.bottom() => ctu.x,
            _ => 0,
        };
        -i32::from(origin.x)..limit.min(width) - i32::from(origin.x)
    }
}

/// Follows the CTUs of a substream. Clones share the columns, and each may follow one row.
#[derive(Clone)]
pub struct Tracker {
    left: Trace,
    columns: Arc<[Mutex<Trace>]>,
}

impl Tracker {
    /// `None` without `string-match`.
    pub fn new(rules: &Rules) -> Option<Self> {
        let columns = (0..rules.picture.width).step_by(SIDE).map(|_| Mutex::default());
        rules.extended.string_match.then(|| Self { left: Trace::default(), columns: columns.collect() })
    }

    /// For the CTU at `area`, which `has_left` unless it starts a row.
    pub fn site(&self, rules: &Rules, area: Area, has_left: bool) -> StringSite {
        let column = area.x as usize / SIDE;
        let left = if has_left { self.left.clone() } else { Trace::default() };
        let above = lock(&self.columns[column]).outline.clone();
        let inherited = lock(&self.columns[(column + 1).min(self.columns.len() - 1)]).memory.clone();
        StringSite {
            ctu: area.intersect(rules.picture),
            format: rules.format(),
            references: if rules.is_intra() { 0 } else { rules.references[0] },
            left: left.outline,
            above,
            memories: [left.memory, inherited],
        }
    }

    /// Codes whether a CTU is a string unit, and if so the unit. To read one, pass an empty one.
    pub fn code(&mut self, bins: &mut impl Bins, site: &StringSite, unit: &mut StringUnit) -> Result<bool> {
        let is_unit = bins.flag(site.flag_context(), unit.is_used());
        self.left = Trace { outline: None, memory: site.memories[0].clone() };
        if is_unit {
            let (outline, memory) = UnitCoder::new(bins, site, unit.from_above).code(bins, unit)?;
            self.left = Trace { outline: Some(Arc::new(outline)), memory: Some(Arc::new(memory)) };
        }
        let mut column = lock(&self.columns[site.ctu.x as usize / SIDE]);
        *column = Trace { memory: self.left.memory.clone().or(column.memory.take()), ..self.left.clone() };
        Ok(is_unit)
    }
}
