//! How hard the search looks at one unit. A preset names one level for planning splits and one for the final modes.
//!
//! Levels 5 and 6 are levels 3 and 4 with next to nothing ruled out untried.

use crate::encoder::effort_table::effort_table;

effort_table! {
    struct SearchEffort;

    /// Merged candidates whose residual is quantised.
    merge_trials: usize =       [1,     1,     2,     3,     4,     3,     6];
    /// A candidate is quantised only while its SATD cost is within this factor of the best.
    trial_margin: f32 =         [1.0,   1.02,  1.08,  1.18,  1.2,   1.3,   1.4];
    /// There is no motion search for a skipped unit that promises to gain fewer bits than this.
    search_threshold: f32 =     [32.0,  16.0,  10.0,  10.0,  2.0,   0.0,   0.0];
    /// A skipped unit whose error is worth fewer bits in 1024 samples is quiet: what is left of it is mostly noise.
    /// Only merging is tried for it, and a short motion search if the gradients ask for one.
    quiet_error: f32 =          [128.0, 128.0, 96.0,  96.0,  24.0,  0.0,   0.0];
    /// The most samples of a unit that tries MMVD. In larger ones, the bits that it saves hardly count.
    mmvd_samples: i32 =         [1024,  1024,  1024,  1024,  4096,  16384, 16384];
    /// A merge candidate gets an MMVD offset only while its SATD is within this factor of the best cost.
    mmvd_margin: f32 =          [1.25,  1.25,  1.25,  1.25,  1.25,  1.6,   1.6];
    /// References searched in each list, beside any that the enclosing block chose.
    references: usize =         [1,     1,     1,     2,     4,     2,     4];
    /// Only merging is tried for a unit of 64x64 or more whose residual then takes more bits, since it will be split.
    hopeless_bits: f32 =        [60.0,  300.0, 600.0, 1e9,   1e9,   1e9,   1e9];
    /// The longest step of the whole-sample search, where it has no good start.
    reach: i32 =                [2,     4,     8,     16,    32,    16,    32];
    /// The vectors that a sub-sample search measures before it moves.
    starts: usize =             [1,     1,     1,     1,     2,     1,     2];
    /// The most sub-sample moves of a vector, and how freely they are tried against the gradients' direction.
    moves: u8 =                 [1,     2,     2,     2,     4,     2,     4];
    uncertainty: f32 =          [0.0,   0.0,   2.0,   4.0,   6.0,   4.0,   6.0];
    /// Rounds in which the sub-sample search ends by trying all eight neighbours.
    subpel_squares: u8 =        [0,     0,     0,     0,     0,     1,     2];
    /// Rounds in which each list adapts to the other.
    pair_rounds: u8 =           [0,     1,     1,     1,     2,     2,     2];
    /// Whether MMVD, CIIP, AMVR, SMVD, BCW, MRL and MIP are tried.
    rare_modes: bool =          [false, false, true,  true,  true,  true,  true];
    /// AMVR, SMVD and BCW are tried while AMVP is within this factor of merging, and take so many steps of their own.
    variant_margin: f32 =       [1.05,  1.05,  1.05,  1.05,  1.05,  1.1,   1.1];
    descent_rounds: u8 =        [0,     0,     0,     0,     0,     1,     2];
    /// Sub-block merge candidates that are predicted.
    subblock_trials: u8 =       [0,     1,     1,     1,     3,     1,     3];
    /// The bits that affine motion must promise to gain, and the most steps of its search.
    affine_threshold: f32 =     [160.0, 100.0, 60.0,  45.0,  20.0,  15.0,  8.0];
    affine_rounds: u8 =         [1,     2,     2,     3,     4,     3,     4];
    /// Rounds in which its control points are then moved one by one.
    affine_nudges: u8 =         [0,     0,     0,     0,     0,     0,     2];
    /// The error, in bits, from which geometric partitions are tried, and how many are predicted.
    gpm_threshold: f32 =        [60.0,  40.0,  25.0,  20.0,  12.0,  20.0,  12.0];
    gpm_trials: u8 =            [0,     1,     1,     2,     3,     2,     3];
    /// Whether chroma has a say in the choice of motion.
    chroma: bool =              [false, true,  true,  true,  true,  true,  true];
    /// Intra modes are searched while planar's SATD is within this factor of the best motion's.
    intra_margin: f32 =         [1.1,   1.3,   1.5,   1.7,   2.0,   1.7,   2.0];
    intra_level: u8 =           [0,     1,     2,     3,     4,     4,     4];
    intra_trials: usize =       [1,     1,     2,     3,     5,     4,     5];
}

impl SearchEffort {
    /// For the pass that has the last word, which tries every tool that is switched on.
    pub fn with_all_tools(self) -> Self {
        let subblock_trials = self.subblock_trials.max(1);
        let gpm_trials = self.gpm_trials.max(1);
        Self { rare_modes: true, subblock_trials, gpm_trials, ..self }
    }

    /// Asks for `factor` times the gains.
    pub fn stricter(mut self, factor: f32) -> Self {
        self.search_threshold *= factor;
        self.affine_threshold *= factor;
        self.gpm_threshold *= factor;
        self
    }
}
