//! Decides, for each 64x64 region of a CTU, which candidates are worth their time.
//!
//! [`crate::encoder::search`] offers what suits camera video, and [`crate::encoder::screen`] what suits text and
//! drawings. Where the statistics of a region are unclear, both code it and the lower rate-distortion cost wins.

use arrayvec::ArrayVec;

use crate::block::{Neighbours, Split};
use crate::encoder::config::screen_use::REGION;
use crate::encoder::plan::{CellKind, CellSummary, ScreenJob};
use crate::encoder::screen;
use crate::encoder::search::{self, ChosenCtu, Region, SearchHints, SharedScratch, Transforms};
use crate::encoder::write::CtuWriter;
use crate::partition::{ModeType, Node, Rules};
use crate::picture::{Area, Lease};
use crate::screen::palette::PalettePredictor;

/// A cell of video counts as so many of text, since the screen candidates alone would serve it so badly.
const NATURAL_VOTES: u32 = 3;
/// The bits of a region from which the screen candidates are worth a try: on a screen, and elsewhere.
const LEAST_TEXT_BITS: f32 = 50.0;
const LEAST_OTHER_BITS: f32 = 1200.0;
/// With so many cells of a drawing, a region tries transform skip.
const LEAST_DRAWING_CELLS: usize = 2;

/// A thread's working memory. Nothing in it carries over from one CTU to the next.
pub struct RegionSearch {
    tools: SharedScratch,
    natural: search::CameraScratch,
    screen: screen::ScreenScratch,
}

/// The 16x16 cells of a region that no exact copy explains.
#[derive(Clone, Copy, Default)]
struct CellCounts {
    /// Text that has just appeared, and text that motion predicts.
    new_text: u32,
    moved_text: u32,
    drawing: u32,
    smooth: u32,
    natural: u32,
}

/// Which searches a region gets.
#[derive(Clone, Copy)]
enum RegionCandidates {
    Natural,
    Screen,
    /// The screen candidates follow if the others take at least so many bits.
    Both(f32),
}

impl CellCounts {
    fn add(&mut self, cell: CellSummary) {
        match cell.kind {
            CellKind::Text if cell.is_new => self.new_text += 1,
            CellKind::Text => self.moved_text += 1,
            CellKind::Drawing => self.drawing += 1,
            CellKind::Smooth => self.smooth += 1,
            CellKind::Natural => self.natural += 1,
            CellKind::Blank => {}
        }
    }

    fn candidates(self, job: &ScreenJob, has_palettes: bool) -> RegionCandidates {
        let Self { new_text, moved_text, drawing, smooth, natural } = self;
        let ambiguous = moved_text + drawing + smooth;
        let sure = new_text + if has_palettes && job.content.is_drawn() { ambiguous } else { 0 };
        let others = NATURAL_VOTES * natural + new_text + ambiguous - sure;
        match sure {
            _ if others <= sure && (sure > 0 || job.content.is_drawn()) => RegionCandidates::Screen,
            _ if sure + moved_text > 0 || job.content.is_desktop() && drawing < LEAST_DRAWING_CELLS as u32 => {
                RegionCandidates::Both(LEAST_TEXT_BITS)
            }
            _ if job.is_forced || drawing >= LEAST_DRAWING_CELLS as u32 => RegionCandidates::Both(LEAST_OTHER_BITS),
            _ => RegionCandidates::Natural,
        }
    }

    /// In a lossless picture that is not drawn. Only the screen candidates have the colour transform.
    fn lossless_candidates(self, rules: &Rules) -> RegionCandidates {
        let has_drawings = self.new_text + self.moved_text > 0 || self.drawing >= LEAST_DRAWING_CELLS as u32;
        match has_drawings || rules.colour_transform {
            true => RegionCandidates::Both(LEAST_TEXT_BITS),
            false => RegionCandidates::Natural,
        }
    }
}

impl RegionSearch {
    pub fn new() -> Self {
        Self {
            tools: SharedScratch::default(),
            natural: search::CameraScratch::new(),
            screen: screen::ScreenScratch::new(),
        }
    }

    /// Fills the empty `chosen` for the CTU at `area`, and leaves its unfiltered samples and its motion in the picture.
    /// `region` starts as all of the CTU.
    pub fn search(
        &mut self,
        region: &mut Region<'_>,
        (area, neighbours): (Area, Neighbours),
        writer: &CtuWriter,
        chosen: &mut ChosenCtu,
        lease: &mut Lease,
    ) {
        let frame_data = region.frame_data;
        let rules = &region.frame_data.rules;
        self.tools.residuals.use_costs(region.costs);
        let mut roots = Node::roots(rules, area, neighbours);
        let wants_screen = |job: &&ScreenJob| may_suit_screen(region, job, rules.ctu_size > REGION);
        let Some(job) = frame_data.job.screen.as_ref().filter(wants_screen).filter(|_| !rules.dual_tree) else {
            self.natural.search(region, roots, search_hints(region, false), &mut self.tools, chosen, lease);
            return;
        };
        let root = roots.next().expect("a CTU in the picture");
        let mut palette = writer.palette.clone();
        if rules.ctu_size == REGION {
            return self.search_region(region, (&root, job), &mut palette, writer, chosen, lease);
        }
        for quarter in split_in_four(region, &root, chosen) {
            region.area = quarter.area.intersect(rules.picture);
            self.search_region(region, (&quarter, job), &mut palette, writer, chosen, lease);
        }
    }

    /// The same for the next of a CTU's [`quarters`].
    pub fn search_quarter(
        &mut self,
        region: &mut Region<'_>,
        quarter: &Node,
        chosen: &mut ChosenCtu,
        lease: &mut Lease,
    ) {
        self.tools.residuals.use_costs(region.costs);
        let hints = search_hints(region, false);
        let mut part = Region { area: quarter.area, ..*region };
        self.natural.search(&mut part, [*quarter].into_iter(), hints, &mut self.tools, chosen, lease);
        (region.hmvp, region.qp) = (part.hmvp, part.qp);
    }

    fn search_region(
        &mut self,
        region: &mut Region<'_>,
        (root, job): (&Node, &ScreenJob),
        palette: &mut PalettePredictor,
        writer: &CtuWriter,
        chosen: &mut ChosenCtu,
        lease: &mut Lease,
    ) {
        let frame_data = region.frame_data;
        let start = chosen.mark();
        let mut camera_result = None;
        let mut budget = f32::INFINITY;
        match self.survey(region, root, job, lease) {
            RegionCandidates::Screen => {}
            RegionCandidates::Natural => {
                self.natural.search(
                    region,
                    [*root].into_iter(),
                    search_hints(region, false),
                    &mut self.tools,
                    chosen,
                    lease,
                );
                return;
            }
            RegionCandidates::Both(least_bits) => {
                let before = self.tools.snapshots.take(frame_data, root);
                let mut trial = Region { ..*region };
                let outcome = self.natural.search(
                    &mut trial,
                    [*root].into_iter(),
                    search_hints(region, true),
                    &mut self.tools,
                    chosen,
                    lease,
                );
                if outcome.bits < least_bits {
                    (region.hmvp, region.qp) = (trial.hmvp, trial.qp);
                    return self.tools.snapshots.give(before);
                }
                budget = outcome.cost;
                camera_result = Some((trial, self.tools.snapshots.take_coded(frame_data, root)));
                before.restore_frontiers(frame_data, root);
                self.tools.snapshots.give(before);
            }
        }
        let mut search = self.screen.search(region, job, palette, &mut self.tools, lease);
        let winner = search.code(root, writer.strings.as_ref(), budget);
        if let Some(winner) = winner {
            chosen.truncate(start);
            (region.hmvp, region.qp, *palette) = search.deliver(winner, root, chosen);
        }
        match camera_result {
            Some((trial, coded)) if winner.is_none() => {
                self.tools.snapshots.restore_coded(coded, frame_data, root, lease);
                (region.hmvp, region.qp) = (trial.hmvp, trial.qp);
            }
            Some((_, coded)) => self.tools.snapshots.give(coded),
            None => {}
        }
    }

    /// Looks for exact copies, and judges by what they leave.
    fn survey(&mut self, region: &Region<'_>, root: &Node, job: &ScreenJob, lease: &mut Lease) -> RegionCandidates {
        if !may_suit_screen(region, job, false) {
            return RegionCandidates::Natural;
        }
        let mut search = self.screen.search(region, job, &PalettePredictor::default(), &mut self.tools, lease);
        search.survey(root);
        let lossless = region.frame_data.job.lossless;
        if lossless && job.content.is_drawn() || search.is_exact_copy() {
            return RegionCandidates::Screen;
        }
        let mut counts = CellCounts::default();
        for (at, area) in region.frame_data.job.cells(region.area) {
            if !search.is_explained(area) {
                counts.add(job.summaries[at]);
            }
        }
        if lossless {
            return counts.lossless_candidates(&region.frame_data.rules);
        }
        counts.candidates(job, region.frame_data.rules.palette)
    }
}

/// Splits a CTU of camera video in four, if the CTUs left of it and above it say that it will not stay whole.
pub fn quarters(
    region: &mut Region<'_>,
    (area, neighbours): (Area, Neighbours),
    chosen: &mut ChosenCtu,
) -> Option<ArrayVec<Node, 4>> {
    let frame_data = region.frame_data;
    let rules = &frame_data.rules;
    let has_one_search = frame_data.job.screen.is_none() && !rules.dual_tree && region.area == area;
    let root = Node::roots(rules, area, neighbours).next().filter(|_| has_one_search)?;
    frame_data.follows_finer_neighbours(&root, root.allowed(rules)).then(|| split_in_four(region, &root, chosen))
}

/// Codes the quad split of a CTU, and gives the quarters that lie in the picture.
fn split_in_four(region: &mut Region<'_>, root: &Node, chosen: &mut ChosenCtu) -> ArrayVec<Node, 4> {
    let frame_data = region.frame_data;
    region.qp.enter(&frame_data.rules, root, frame_data.nearby(root));
    chosen.coded.splits.push(Split::Quad);
    root.children(&frame_data.rules, Split::Quad, ModeType::All).collect()
}

/// Whether a region is worth a survey. One that `needs_splitting` for it must have something new to gain from.
fn may_suit_screen(region: &Region<'_>, job: &ScreenJob, needs_splitting: bool) -> bool {
    let is_worth = |cell: CellSummary| match cell.kind {
        CellKind::Text => cell.is_new || !needs_splitting,
        CellKind::Drawing => true,
        CellKind::Natural | CellKind::Smooth => job.content.is_desktop() && (cell.is_new || !needs_splitting),
        CellKind::Blank => false,
    };
    let mut cells = region.frame_data.job.cells(region.area);
    job.is_forced || job.content.is_drawn() && !needs_splitting || cells.any(|(at, _)| is_worth(job.summaries[at]))
}

fn search_hints(region: &Region<'_>, has_rival: bool) -> SearchHints {
    let job = &region.frame_data.job;
    let count = |kind| {
        job.kinds.as_ref().map_or(0, |kinds| job.cells(region.area).filter(|&(at, _)| kinds[at] == kind).count())
    };
    let shows_text = count(CellKind::Text) > 0;
    let tries_skip =
        shows_text || count(CellKind::Drawing) >= LEAST_DRAWING_CELLS || job.tools.transform_skip_everywhere;
    let transforms = match tries_skip {
        _ if job.lossless => Transforms::Never,
        true => Transforms::Either,
        false => Transforms::UnlessSpiky,
    };
    SearchHints { transforms, shows_text, has_rival }
}
