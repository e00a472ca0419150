//! How hard the search for screen content looks.
//!
//! The preset gives the level. A higher one keeps more matches for each block, and codes more of the planned splits in
//! earnest.

use crate::encoder::effort_table::effort_table;

effort_table! {
    struct ScreenEffort;

    /// The copies kept for each cell.
    matches: usize =        [24,    64,    128,   256,   1024];
    /// The places that are compared in the search for an inexact copy.
    lookalikes: usize =     [16,    24,    32,    48,    256];
    /// The cells of the smallest unit.
    least_cells: usize =    [2,     2,     1,     1,     1];
    /// The cells of the largest block that tries the copies of its halves.
    inexact_cells: usize =  [0,     16,    32,    64,    256];
    /// A split is coded if its estimate exceeds the best by at most this times the root of the best.
    slack: f32 =            [0.0,   0.0,   0.2,   0.4,   0.7];
    /// The most splits that are coded for a node.
    splits: usize =         [1,     1,     2,     2,     3];
    /// Without loss most units cost more than their estimates. Splitting those too saves 4 to 8 % in a third more time.
    doubts_lossless_plan: bool = [false, false, false, false, true];
    /// Exact copies whose reconstruction is compared.
    exact_trials: usize =   [1,     2,     3,     4,     8];
    /// Copies, and intra modes, whose residual is quantised.
    repairs: usize =        [1,     1,     1,     2,     3];
    intra_trials: usize =   [1,     1,     1,     2,     3];
    /// Whether a transform is tried on blocks that do not look like photographs.
    transforms: bool =      [false, false, false, false, true];
    both_scans: bool =      [false, false, true,  true,  true];
    /// For string units: the columns between look-ups, the copies kept of each, and the recent vectors tried.
    string_stride: i32 =    [4,     3,     2,     2,     1];
    string_copies: usize =  [1,     2,     2,     3,     4];
    string_recent: usize =  [8,     12,    20,    32,    32];
}
