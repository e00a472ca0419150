//! Slice data (H.266 7.3.11): bins in, coded CTUs out. Nothing here depends on samples or on another picture.

mod intra;
mod motion;
mod residual;
mod tree;

use std::sync::Mutex;

use super::slice::Slice;
use crate::block::{BlockFrontiers, CodedCtu, Colocated, Neighbours};
use crate::cabac::{Contexts, Engine, Reader};
use crate::dsp::Cpu;
use crate::filter::CtuFilters;
use crate::partition::QpState;
use crate::picture::Area;
use crate::residual::CoefficientCoder;
use crate::schedule::lock;
use crate::screen::palette;
use crate::screen::strings::{StringUnit, Tracker};
use crate::{Error, Result};
use tree::TreeParser;

/// Lists up to these capacities are always used again.
const FEW_UNITS: usize = 64;
const FEW_LEVELS: usize = 2048;
/// Growth alone leaves a list half empty; twice that lets it outlast a quieter CTU.
const MOST_CAPACITY_PER_ITEM: usize = 4;

/// Everything that the stream says of one CTU.
#[derive(Default)]
pub struct ParsedCtu {
    pub neighbours: Neighbours,
    pub filters: CtuFilters,
    pub coded: CodedCtu,
}

impl ParsedCtu {
    /// Whether its lists are small or were well used. If all were reused, each would in time grow to the size of the
    /// busiest CTU.
    pub fn is_worth_keeping(&self) -> bool {
        fn fits<T>(list: &Vec<T>, small: usize) -> bool {
            list.capacity() <= small.max(MOST_CAPACITY_PER_ITEM * list.len())
        }
        let CodedCtu { units, transform_units, levels, .. } = &self.coded;
        fits(units, FEW_UNITS) && fits(transform_units, FEW_UNITS) && fits(levels, FEW_LEVELS)
    }
}

/// What a wavefront row takes over from the first CTU of the row above (9.3.2.3).
#[derive(Clone)]
struct WppState {
    contexts: Contexts,
    palette: palette::PalettePredictor,
}

impl WppState {
    fn initial(slice: &Slice) -> Self {
        Self { contexts: slice.contexts.clone(), palette: palette::PalettePredictor::default() }
    }
}

/// What a CTU leaves for the one below it. The wavefront rows of a tile share it, each a CTU or more behind the last.
pub struct Above {
    frontiers: BlockFrontiers,
    /// Those of the last CTU in each column.
    filters: Box<[Mutex<CtuFilters>]>,
    wavefront: Mutex<Option<WppState>>,
}

impl Above {
    pub fn new(slice: &Slice) -> Self {
        let picture = slice.rules.picture;
        let columns = (0..picture.width).step_by(slice.rules.ctu_size as usize);
        let filters = columns.map(|_| Mutex::default()).collect();
        Self { frontiers: BlockFrontiers::new(picture), filters, wavefront: Mutex::default() }
    }
}

/// Reads the CTUs of a slice in decoding order, from the start of one of its substreams.
pub struct SliceParser<'a> {
    slice: &'a Slice,
    trees: TreeParser<'a>,
    /// The data from the start of the current substream.
    data: &'a [u8],
    above: &'a Above,
    /// Those of the last CTU.
    filters: CtuFilters,
    strings: Option<Tracker>,
}

impl<'a> SliceParser<'a> {
    pub fn new(slice: &'a Slice, data: &'a [u8], above: &'a Above) -> Self {
        let rules = &slice.rules;
        let trees = TreeParser {
            cpu: Cpu::get(),
            reader: Reader::new(data, slice.contexts.clone()),
            rules,
            settings: &slice.residual,
            coefficients: CoefficientCoder::new(),
            palette: palette::PalettePredictor::default(),
            qp: QpState::new(rules),
            frontiers: &above.frontiers,
            colocated: Colocated::default(),
        };
        Self { slice, trees, data, above, filters: CtuFilters::default(), strings: None }
    }

    /// Reads the CTU at `area`. `region` is the part of the picture that shares its slice and tile.
    pub fn read(&mut self, area: Area, region: Area, ctu: &mut ParsedCtu) -> Result<()> {
        let wavefronts = self.slice.wavefronts;
        let neighbours = Neighbours::of_ctu(area, region, wavefronts);
        if !neighbours.left && (wavefronts || !neighbours.above) {
            self.start_substream(neighbours.above);
        }

        let mut column = lock(&self.above.filters[(area.x / area.width) as usize]);
        let left = neighbours.left.then_some(&self.filters);
        ctu.filters = self.slice.filter.syntax.read(&mut self.trees.reader, left, neighbours.above.then_some(&column));
        (self.filters, *column) = (ctu.filters, ctu.filters);
        drop(column);
        ctu.neighbours = neighbours;
        ctu.coded.clear();
        if !self.string_unit(area, neighbours, &mut ctu.coded)? {
            self.trees.coding_trees(area, neighbours, &mut ctu.coded)?;
        }

        if wavefronts && !neighbours.left {
            let state = WppState { contexts: self.trees.reader.contexts.clone(), palette: self.trees.palette.clone() };
            *lock(&self.above.wavefront) = Some(state);
        }
        let ends_substream = area.right() >= region.right() && (wavefronts || area.bottom() >= region.bottom());
        let engine = &mut self.trees.reader.engine;
        let well_ended = !ends_substream || engine.terminate();
        if engine.overran() {
            return Err(Error::invalid("the slice data ends early"));
        } else if !well_ended {
            return Err(Error::invalid("a slice, tile or row goes on after its last CTU"));
        } else if ends_substream {
            self.data = &self.data[engine.position()..];
        }
        Ok(())
    }

    /// Reads the CTU if it is one.
    fn string_unit(&mut self, area: Area, neighbours: Neighbours, ctu: &mut CodedCtu) -> Result<bool> {
        let (Some(tracker), trees) = (&mut self.strings, &mut self.trees) else { return Ok(false) };
        let site = tracker.site(trees.rules, area, neighbours.left);
        let is_unit = tracker.code(&mut trees.reader, &site, &mut ctu.strings)?;
        ctu.units.extend(
            is_unit.then(|| StringUnit::stand_in(trees.rules, area, neighbours, trees.frontiers, &mut trees.qp)),
        );
        Ok(is_unit)
    }

    fn start_substream(&mut self, below_another: bool) {
        self.strings = Tracker::new(&self.slice.rules);
        let inherited = lock(&self.above.wavefront).take().filter(|_| below_another);
        let WppState { contexts, palette } = inherited.unwrap_or_else(|| WppState::initial(self.slice));
        let trees = &mut self.trees;
        trees.reader = Reader { engine: Engine::new(self.data), contexts };
        trees.palette = palette;
        trees.coefficients.reset(trees.settings);
        trees.qp = QpState::new(trees.rules);
    }
}
