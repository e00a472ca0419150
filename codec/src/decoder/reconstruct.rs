//! From a parsed CTU to its samples before the loop filters (H.266 8.4 to 8.7), in place in the picture.

use std::ops::Range;

use super::slice::Slice;
use crate::block::{CodedCtu, CodingUnit, Intra, Level, Motion, Mv, Neighbours, Prediction, TransformUnit, Tree};
use crate::filter::{EdgeRecorder, Lmcs, MotionCells};
use crate::inter::{self, HmvpTable, MotionFrontier, Neighbourhood, ReferenceNeeds, UnitMotion};
use crate::intra::{self, IntraSource};
use crate::picture::{Area, Lease, Sample, SharedPicture, Tile, ViewMut};
use crate::residual::Residuals;
use crate::screen::{CopyBuffer, palette};

/// What a unit's syntax and its neighbours say of its motion.
enum DerivedMotion {
    Still,
    Inter {
        motion: UnitMotion,
        /// The share of intra prediction in quarters, which is zero without CIIP.
        intra_weight: u8,
    },
    /// SbTMVP, as a part of [`Reconstructor::runs`].
    Runs(Range<usize>),
    BlockCopy(Mv),
}

/// Where a CTU is reconstructed.
pub struct CtuSite<'a> {
    pub slice: &'a Slice,
    pub picture: &'a SharedPicture,
    pub source: IntraSource<'a>,
    pub copies: Option<&'a CopyBuffer>,
    /// Clipped to the picture.
    pub ctu: Area,
    pub lease: &'a mut Lease,
}

impl CtuSite<'_> {
    #[inline(always)]
    fn plane(&mut self, plane: usize, area: Area) -> ViewMut<'_, Sample> {
        self.lease.on(self.source.frame).plane(plane, area)
    }

    #[inline(always)]
    fn chroma(&mut self, area: Area) -> [ViewMut<'_, Sample>; 2] {
        self.lease.on(self.source.frame).chroma(area)
    }
}

/// The luma unit whose surroundings set the scale of chroma residuals in the current 64x64 square (8.7.5.3).
#[derive(Default)]
struct ScaleAnchor {
    area: Area,
    neighbours: Neighbours,
    scale: Option<u16>,
}

impl ScaleAnchor {
    fn scale(&mut self, site: &CtuSite, lmcs: &Lmcs) -> u16 {
        *self.scale.get_or_insert_with(|| {
            let side = site.slice.rules.ctu_size.min(64);
            let luma = &site.source.frame.planes[0];
            let Area { x, y, width, height } = Area { width: side, height: side, ..self.area }.intersect(luma.area());
            let left = self.neighbours.left.then(|| luma.view(Area::new(x - 1, y, 1, height)));
            let above = self.neighbours.above.then(|| site.source.row_above(0, y, x, y - 1, width));
            lmcs.chroma_scale([left, above], side) as u16
        })
    }
}

/// Reconstructs the CTUs of one row, from left to right.
pub struct Reconstructor {
    history: HmvpTable,
    /// For each unit of the CTU; empty if its slice has no motion.
    derived: Vec<DerivedMotion>,
    /// The rectangles of one motion in the CTU's SbTMVP units, so that the collocated picture is read once.
    runs: Vec<(Area, Motion)>,
    anchor: ScaleAnchor,
    inter: inter::InterPredictor,
    intra: intra::IntraPredictor,
    residuals: Residuals,
    planar: Box<Tile<Sample, { 64 * 64 }>>,
    cells: Box<Tile<Motion, { 32 * 32 }>>,
}

impl Default for Reconstructor {
    fn default() -> Self {
        Self {
            history: HmvpTable::default(),
            derived: Vec::new(),
            runs: Vec::new(),
            anchor: ScaleAnchor::default(),
            inter: inter::InterPredictor::default(),
            intra: intra::IntraPredictor::default(),
            residuals: Residuals::new(),
            planar: Tile::boxed(),
            cells: Tile::boxed(),
        }
    }
}

impl Reconstructor {
    /// Derives the motion of a CTU, and adds the reference areas that it reads to `needs`.
    #[inline(always)]
    pub fn derive_motion(
        &mut self,
        slice: &Slice,
        frontier: &MotionFrontier,
        ctu: &CodedCtu,
        needs: &mut ReferenceNeeds,
    ) {
        self.derived.clear();
        self.runs.clear();
        if slice.rules.is_intra() && slice.rules.block_copy_candidates == 0 {
            return;
        }
        ctu.strings.pieces.iter().for_each(|piece| needs.add_piece(piece));
        if ctu.units.first().is_some_and(|unit| !unit.neighbours.left) {
            self.history.clear();
        }
        for unit in &ctu.units {
            let area = unit.area;
            let neighbours = unit.neighbours;
            let around = Neighbourhood { slice: &slice.inter, frontier, hmvp: &self.history, area, neighbours };
            self.derived.push(match &unit.prediction {
                Prediction::Inter(inter) => {
                    let motion = around.derive(inter);
                    let intra_weight = if inter.is_ciip() { around.ciip_intra_weight() } else { 0 };
                    let first = self.runs.len();
                    match &motion {
                        UnitMotion::Temporal(blocks) if !slice.inter.resamples_subblocks() => {
                            blocks.for_each_run(&slice.inter, area, &mut |run, motion| {
                                frontier.commit_run(run, motion);
                                needs.add(&slice.inter, run, &UnitMotion::plain(*motion));
                                self.runs.push((run, *motion));
                            });
                            match self.runs[first..] {
                                [(_, motion)] => {
                                    DerivedMotion::Inter { motion: UnitMotion::plain(motion), intra_weight }
                                }
                                _ => DerivedMotion::Runs(first..self.runs.len()),
                            }
                        }
                        _ => {
                            frontier.commit(&slice.inter, &mut self.history, area, &motion);
                            needs.add(&slice.inter, area, &motion);
                            DerivedMotion::Inter { motion, intra_weight }
                        }
                    }
                }
                Prediction::BlockCopy(copy) => {
                    let vector = around.block_vector(copy);
                    frontier.commit_block_copy(&mut self.history, area, vector);
                    DerivedMotion::BlockCopy(vector)
                }
                _ if unit.tree == Tree::Chroma => DerivedMotion::Still,
                Prediction::Intra(_) => {
                    frontier.commit_intra(area);
                    DerivedMotion::Still
                }
                Prediction::Palette(_) => {
                    frontier.commit_palette(area);
                    DerivedMotion::Still
                }
            });
        }
    }

    /// Reconstructs the CTU whose motion was derived last, and tells the deblocking filter of its units.
    #[inline(always)]
    pub fn reconstruct(&mut self, site: &mut CtuSite, ctu: &CodedCtu, notes: &mut EdgeRecorder) {
        let mut derived = std::mem::take(&mut self.derived);
        let square = site.slice.rules.ctu_size.min(64);
        if site.slice.rules.is_intra() {
            inter::InterPredictor::clear_temporal(site.ctu, site.picture, site.lease);
        } else {
            self.inter.prefetch_temporal(site.ctu, site.picture, site.lease);
        }
        for (index, unit) in ctu.units.iter().enumerate() {
            match derived.get(index + 1) {
                Some(DerivedMotion::Inter { motion, .. }) => {
                    self.inter.prefetch(&site.slice.inter, ctu.units[index + 1].area, motion)
                }
                Some(DerivedMotion::Runs(runs)) => {
                    let motion = UnitMotion::plain(self.runs[runs.start].1);
                    self.inter.prefetch(&site.slice.inter, ctu.units[index + 1].area, &motion);
                }
                _ => {}
            }
            if (unit.area.x | unit.area.y) & (square - 1) == 0 && unit.tree != Tree::Chroma {
                self.anchor = ScaleAnchor { area: unit.area, neighbours: unit.neighbours, scale: None };
            }
            self.unit(site, unit, derived.get_mut(index).unwrap_or(&mut DerivedMotion::Still), ctu, notes);
        }
        self.derived = derived;
    }

    #[inline(always)]
    fn unit(
        &mut self,
        site: &mut CtuSite,
        unit: &CodingUnit,
        derived: &mut DerivedMotion,
        ctu: &CodedCtu,
        notes: &mut EdgeRecorder,
    ) {
        let slice = site.slice;
        let area = unit.area;
        let parts = ctu.transform_units_of(unit);
        let has_chroma = slice.rules.has_chroma(unit.tree);
        match derived {
            DerivedMotion::Inter { motion, intra_weight } => {
                self.predict_inter(site, unit, motion, *intra_weight);
                self.inter.store_temporal(&slice.inter, area, motion, site.picture, site.lease);
                if let Some(uniform) = motion.uniform() {
                    notes.unit(unit, parts, MotionCells::Uniform(uniform));
                } else {
                    let (columns, rows) = area.in_cells().size();
                    motion.fill(&slice.inter, area, self.cells.view_mut(columns, rows));
                    notes.unit(unit, parts, MotionCells::Varying(self.cells.view(columns, rows)));
                }
            }
            DerivedMotion::Runs(runs) => {
                self.predict_runs(site, area, runs.clone());
                let (columns, rows) = area.in_cells().size();
                notes.unit(unit, parts, MotionCells::Varying(self.cells.view(columns, rows)));
            }
            &mut DerivedMotion::BlockCopy(vector) => {
                let copies = site.copies.expect("a sequence with block copies has their buffer");
                for plane in 0..if has_chroma { 3 } else { 1 } {
                    copies.predict(site.source.frame, plane, area, vector, site.plane(plane, area));
                }
                notes.unit(unit, parts, MotionCells::Uniform(&Motion::of_block_copy(vector)));
            }
            DerivedMotion::Still => notes.unit(unit, parts, MotionCells::Uniform(&Motion::NONE)),
        }
        if matches!(derived, DerivedMotion::Still | DerivedMotion::BlockCopy(_))
            && !slice.rules.is_intra()
            && unit.tree != Tree::Chroma
        {
            inter::InterPredictor::clear_temporal(area, site.picture, site.lease);
        }
        match &unit.prediction {
            Prediction::Intra(intra) => self.intra_unit(site, unit, intra, parts, &ctu.levels),
            Prediction::Palette(_) if ctu.strings.is_used() => {
                let pieces = ctu.strings.pieces.iter();
                pieces.for_each(|it| {
                    it.reconstruct(&ctu.strings.map, site.source.frame, site.lease, |index| slice.inter.frame(index))
                });
            }
            &Prediction::Palette(index) => palette_unit(site, unit, ctu, index),
            Prediction::Inter(_) | Prediction::BlockCopy(_) => {
                for part in parts {
                    self.residuals.add_luma(&slice.residual, unit, part, &ctu.levels, site.plane(0, part.area));
                    if has_chroma {
                        self.add_chroma(site, unit, part, part.area, &ctu.levels);
                    }
                }
            }
        }
    }

    /// Also leaves their motion in the picture, and in `cells`.
    #[inline(always)]
    fn predict_runs(&mut self, site: &mut CtuSite, area: Area, runs: Range<usize>) {
        let slice = site.slice;
        let (columns, rows) = area.in_cells().size();
        let mut cells = self.cells.view_mut(columns, rows);
        for &(run, motion) in &self.runs[runs] {
            let mut plain = UnitMotion::plain(motion);
            self.inter.predict_luma(&slice.inter, run, &mut plain, site.plane(0, run));
            if slice.rules.chroma.planes() > 1 {
                self.inter.predict_chroma(&slice.inter, run, &mut plain, site.chroma(run));
            }
            self.inter.store_temporal(&slice.inter, run, &mut plain, site.picture, site.lease);
            let run = run.offset(-area.x, -area.y).in_cells();
            cells.sub_mut(run.x as usize, run.y as usize, run.width as usize, run.height as usize).fill(motion);
        }
        if let Some(lmcs) = &slice.lmcs {
            lmcs.forward(site.source.cpu, site.plane(0, area));
        }
    }

    #[inline(always)]
    fn predict_inter(&mut self, site: &mut CtuSite, unit: &CodingUnit, motion: &mut UnitMotion, intra_weight: u8) {
        let slice = site.slice;
        let area = unit.area;
        let cpu = site.source.cpu;
        let chroma = slice.rules.chroma;
        self.inter.predict_luma(&slice.inter, area, motion, site.plane(0, area));
        if let Some(lmcs) = &slice.lmcs {
            lmcs.forward(cpu, site.plane(0, area));
        }
        if chroma.planes() > 1 {
            self.inter.predict_chroma(&slice.inter, area, motion, site.chroma(area));
        }
        if intra_weight == 0 {
            return;
        }
        for plane in 0..chroma.planes() {
            let (width, height) = area.in_plane(chroma, plane).size();
            if width >= 4 {
                self.intra.planar(&site.source, plane, area, unit.neighbours, self.planar.view_mut(width, height));
                cpu.blend_intra(site.plane(plane, area), self.planar.view(width, height), intra_weight);
            }
        }
    }

    #[inline(always)]
    fn intra_unit(
        &mut self,
        site: &mut CtuSite,
        unit: &CodingUnit,
        intra: &Intra,
        parts: &[TransformUnit],
        levels: &[Level],
    ) {
        let source = site.source;
        let has_chroma = site.slice.rules.has_chroma(unit.tree);
        for (index, part) in parts.iter().enumerate() {
            if unit.tree != Tree::Chroma {
                if let Some(area) = intra::IntraPredictor::luma_area(part.area) {
                    self.intra.luma(&source, intra, unit.area, area, part.neighbours, site.plane(0, area));
                }
                self.residuals.add_luma(&site.slice.residual, unit, part, levels, site.plane(0, part.area));
            }
            let whole = intra.isp.is_some();
            if has_chroma && (!whole || index + 1 == parts.len()) {
                let (area, neighbours) =
                    if whole { (unit.area, unit.neighbours) } else { (part.area, part.neighbours) };
                self.intra.chroma(&source, intra, area, neighbours, site.chroma(area));
                self.add_chroma(site, unit, part, area, levels);
            }
        }
    }

    #[inline(always)]
    fn add_chroma(
        &mut self,
        site: &mut CtuSite,
        unit: &CodingUnit,
        part: &TransformUnit,
        area: Area,
        levels: &[Level],
    ) {
        if !(part.blocks[1].cbf || part.blocks[2].cbf || unit.transform.colour_transform) {
            return;
        }
        let lmcs = site.slice.lmcs.as_ref().filter(|_| site.slice.scales_chroma);
        let scale = lmcs.map(|lmcs| self.anchor.scale(site, lmcs));
        self.residuals.add_chroma(&site.slice.residual, unit, part, levels, scale, site.chroma(area));
    }
}

fn palette_unit(site: &mut CtuSite, unit: &CodingUnit, ctu: &CodedCtu, index: u16) {
    let rules = &site.slice.rules;
    let settings = &site.slice.residual;
    let layout = palette::PaletteLayout::new(rules.format(), unit.area, unit.tree, rules.dual_tree);
    let qps = [0, 1, 2].map(|plane| settings.escape_qp(unit, plane));
    let mut targets = site.lease.on(site.source.frame).planes(layout.planes.clone(), unit.area);
    palette::reconstruct(&ctu.palettes[usize::from(index)], &layout, &ctu.levels, qps, &mut targets);
}
