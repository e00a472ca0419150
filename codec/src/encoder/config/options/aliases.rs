//! The names and values that people know from x264, x265 and VVenC.

/// Theirs, then ours.
const NAMES: [(&str, &str); 18] = [
    ("rc-lookahead", "lookahead"),
    ("qpmin", "qp-min"),
    ("qpmax", "qp-max"),
    ("level-idc", "level"),
    ("output-depth", "depth"),
    ("internal-bitdepth", "depth"),
    ("keyint-min", "min-keyint"),
    ("intraperiod", "keyint"),
    ("nal-hrd", "hrd"),
    ("pools", "threads"),
    ("framerate", "fps"),
    ("sar", "aspect"),
    ("colorprim", "primaries"),
    ("colormatrix", "matrix"),
    ("chromaloc", "siting"),
    ("master-display", "mastering-display"),
    ("max-cll", "content-light"),
    ("maxrate", "vbv-maxrate"),
];

/// Our name for an option.
pub fn option_name(name: &str) -> &str {
    NAMES.iter().find(|(theirs, _)| *theirs == name).map_or(name, |(_, ours)| ours)
}

/// Our values for one in lower case. Only a list of tunings makes several.
pub fn values(option: &str, value: &str) -> Vec<String> {
    match option {
        "tune" => value.split([',', '+']).map(|word| translate(option, word)).collect(),
        _ => vec![translate(option, value)],
    }
}

fn translate(option: &str, value: &str) -> String {
    let word = match (option, value) {
        ("preset", "superfast") => "ultrafast",
        ("preset", "faster") => "veryfast",
        ("preset", "slower") => "slow",
        ("preset", "placebo") => "veryslow",
        // The visual tuning finds these kinds of content by itself.
        ("tune", "ssim" | "film" | "animation" | "stillimage") => "visual",
        ("tune", "zero-latency") => "zerolatency",
        // The threshold that x264 and x265 have by default.
        ("scenecut", "40") => "on",
        ("keyint", "-1" | "infinite") => "0",
        ("range", "tv") => "limited",
        ("range", "pc") => "full",
        ("siting", "0") => "left",
        ("siting", "1") => "center",
        ("siting", "2") => "topleft",
        ("bitrate" | "vbv-maxrate" | "vbv-bufsize", _) => return kilobits(value).unwrap_or(value.into()),
        ("level", _) => return level_in_tenths(value).unwrap_or(value.into()),
        _ => value,
    };
    word.into()
}

/// Of a number of bits with the prefix k or M.
fn kilobits(value: &str) -> Option<String> {
    let value = value.strip_suffix("bps").unwrap_or(value);
    let (number, factor) = match value.strip_suffix('m') {
        Some(megabits) => (megabits, 1000.0),
        None => (value.strip_suffix('k')?, 1.0),
    };
    Some((number.parse::<f64>().ok()? * factor).round().to_string())
}

/// 41 stands for level 4.1.
fn level_in_tenths(value: &str) -> Option<String> {
    value.parse::<u8>().ok().filter(|&tenths| tenths >= 10).map(|tenths| format!("{}.{}", tenths / 10, tenths % 10))
}
