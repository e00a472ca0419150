//! Decides, for each 64x64 region of a CTU, which candidates are worth their time.
//!
//! [`crate::encoder::search`] offers what suits camera video, and [`crate::encoder::screen`] what suits text and drawings. Where the
//! statistics of a region leave doubt, both code it and the lower rate-distortion cost wins.

use crate::block::{Neighbours, Split};
use crate::encoder::lookahead::{CellKind, CellSummary};
use crate::encoder::screen::{self, REGION, ScreenJob};
use crate::encoder::search::{self, Advice, ChosenCtu, Region, Toolbox, Transforms};
use crate::encoder::write::CtuWriter;
use crate::partition::{ModeType, Node};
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
    tools: Toolbox,
    natural: search::Scratch,
    screen: screen::Scratch,
}

/// The 16x16 cells of a region that no exact copy explains.
#[derive(Clone, Copy, Default)]
struct Census {
    /// Text that has just appeared, and text that motion predicts.
    new_text: u32,
    moved_text: u32,
    drawing: u32,
    smooth: u32,
    natural: u32,
}

/// Which searches a region gets.
#[derive(Clone, Copy)]
enum Candidates {
    Natural,
    Screen,
    /// The screen candidates follow if the others take at least so many bits.
    Both(f32),
}

impl Census {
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

    fn candidates(self, job: &ScreenJob, has_palettes: bool) -> Candidates {
        let Self { new_text, moved_text, drawing, smooth, natural } = self;
        let doubtful = moved_text + drawing + smooth;
        let sure = new_text + if has_palettes && job.is_drawn { doubtful } else { 0 };
        let others = NATURAL_VOTES * natural + new_text + doubtful - sure;
        match sure {
            _ if others <= sure && (sure > 0 || job.is_drawn) => Candidates::Screen,
            _ if sure + moved_text > 0 || job.is_screen && drawing < LEAST_DRAWING_CELLS as u32 => {
                Candidates::Both(LEAST_TEXT_BITS)
            }
            _ if job.is_forced || drawing >= LEAST_DRAWING_CELLS as u32 => Candidates::Both(LEAST_OTHER_BITS),
            _ => Candidates::Natural,
        }
    }
}

impl RegionSearch {
    pub fn new() -> Self {
        Self { tools: Toolbox::default(), natural: search::Scratch::new(), screen: screen::Scratch::new() }
    }

    /// Fills `chosen` for the CTU at `area`, and leaves its unfiltered samples and its motion in the picture.
    /// `region` starts as all of the CTU.
    pub fn search(
        &mut self,
        region: &mut Region<'_>,
        (area, neighbours): (Area, Neighbours),
        writer: &CtuWriter,
        chosen: &mut ChosenCtu,
        lease: &mut Lease,
    ) {
        let scene = region.scene;
        let rules = &region.scene.rules;
        chosen.coded.clear();
        chosen.motion.clear();
        self.tools.residuals.costs_have_changed();
        let mut roots = Node::roots(rules, area, neighbours);
        let wants_screen = |job: &&ScreenJob| may_suit_screen(region, job, rules.ctu_size > REGION);
        let Some(job) = scene.job.screen.as_ref().filter(wants_screen).filter(|_| !rules.dual_tree) else {
            self.natural.search(region, roots, advice(region, false), &mut self.tools, chosen, lease);
            return;
        };
        let root = roots.next().expect("a CTU in the picture");
        let mut palette = writer.palette.clone();
        if rules.ctu_size == REGION {
            return self.search_region(region, &root, job, &mut palette, writer, chosen, lease);
        }
        region.qp.enter(rules, &root, scene.nearby(&root));
        chosen.coded.splits.push(Split::Quad);
        for quarter in root.children(rules, Split::Quad, ModeType::All) {
            region.area = quarter.area.intersect(rules.picture);
            self.search_region(region, &quarter, job, &mut palette, writer, chosen, lease);
        }
    }

    fn search_region(
        &mut self,
        region: &mut Region<'_>,
        root: &Node,
        job: &ScreenJob,
        palette: &mut PalettePredictor,
        writer: &CtuWriter,
        chosen: &mut ChosenCtu,
        lease: &mut Lease,
    ) {
        let scene = region.scene;
        let start = chosen.mark();
        let mut rival = None;
        let mut budget = f32::INFINITY;
        match self.survey(region, root, job, lease) {
            Candidates::Screen => {}
            Candidates::Natural => {
                self.natural.search(region, [*root].into_iter(), advice(region, false), &mut self.tools, chosen, lease);
                return;
            }
            Candidates::Both(least_bits) => {
                let before = self.tools.snapshots.take(scene, root);
                let mut trial = Region { ..*region };
                let outcome = self.natural.search(
                    &mut trial,
                    [*root].into_iter(),
                    advice(region, true),
                    &mut self.tools,
                    chosen,
                    lease,
                );
                if outcome.bits < least_bits {
                    (region.history, region.qp) = (trial.history, trial.qp);
                    return self.tools.snapshots.give(before);
                }
                budget = outcome.cost;
                rival = Some((trial, self.tools.snapshots.take_coded(scene, root)));
                before.restore_frontiers(scene, root);
                self.tools.snapshots.give(before);
            }
        }
        let mut search = self.screen.search(region, job, palette, &mut self.tools, lease);
        let winner = search.code(root, writer.strings.as_ref(), budget);
        if let Some(winner) = winner {
            chosen.truncate(start);
            (region.history, region.qp, *palette) = search.deliver(winner, root, chosen);
        }
        match rival {
            Some((trial, coded)) if winner.is_none() => {
                self.tools.snapshots.restore_coded(coded, scene, root, lease);
                (region.history, region.qp) = (trial.history, trial.qp);
            }
            Some((_, coded)) => self.tools.snapshots.give(coded),
            None => {}
        }
    }

    /// Looks for exact copies, and judges by what they leave.
    fn survey(&mut self, region: &Region<'_>, root: &Node, job: &ScreenJob, lease: &mut Lease) -> Candidates {
        if !may_suit_screen(region, job, false) {
            return Candidates::Natural;
        }
        let mut search = self.screen.search(region, job, &PalettePredictor::default(), &mut self.tools, lease);
        search.survey(root);
        if region.scene.job.lossless || search.is_exact_copy() {
            return Candidates::Screen;
        }
        let mut census = Census::default();
        for (at, area) in region.scene.job.cells(region.area) {
            if !search.is_explained(area) {
                census.add(job.summaries[at]);
            }
        }
        census.candidates(job, region.scene.rules.palette)
    }
}

/// Whether a region is worth a survey. One that `needs_splitting` for it must have something new to gain from.
fn may_suit_screen(region: &Region<'_>, job: &ScreenJob, needs_splitting: bool) -> bool {
    let is_worth = |cell: CellSummary| match cell.kind {
        CellKind::Text => cell.is_new || !needs_splitting,
        CellKind::Drawing => true,
        CellKind::Natural | CellKind::Smooth => job.is_screen && (cell.is_new || !needs_splitting),
        CellKind::Blank => false,
    };
    let mut cells = region.scene.job.cells(region.area);
    job.is_forced || job.is_drawn && !needs_splitting || cells.any(|(at, _)| is_worth(job.summaries[at]))
}

fn advice(region: &Region<'_>, has_rival: bool) -> Advice {
    let job = &region.scene.job;
    let count = |kind| {
        job.kinds.as_ref().map_or(0, |kinds| job.cells(region.area).filter(|&(at, _)| kinds[at] == kind).count())
    };
    let shows_text = count(CellKind::Text) > 0;
    let tries_skip =
        shows_text || count(CellKind::Drawing) >= LEAST_DRAWING_CELLS || job.tools.transform_skip_everywhere;
    Advice { transforms: if tries_skip { Transforms::Either } else { Transforms::Always }, shows_text, has_rival }
}
