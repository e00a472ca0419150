//! The options that describe the video. Each gives `None` for a malformed value.

use super::Value;
use crate::{ChromaSiting, ContentLight, MasteringDisplay, Metadata, Ratio};

/// FFmpeg's names for the code points of H.273.
type Names = &'static [(&'static str, u8)];
const PRIMARIES: Names =
    &[("bt709", 1), ("bt470bg", 5), ("smpte170m", 6), ("bt2020", 9), ("smpte431", 11), ("smpte432", 12)];
const TRANSFERS: Names = &[
    ("bt709", 1),
    ("smpte170m", 6),
    ("linear", 8),
    ("iec61966-2-1", 13),
    ("bt2020-10", 14),
    ("smpte2084", 16),
    ("arib-std-b67", 18),
];
const MATRICES: Names = &[("rgb", 0), ("bt709", 1), ("bt470bg", 5), ("smpte170m", 6), ("bt2020nc", 9), ("ictcp", 14)];

pub fn frame_rate(metadata: &mut Metadata, value: Value<'_>) -> Option<()> {
    ratio(value.text).map(|rate| metadata.frame_rate = Some(rate))
}

pub fn aspect(metadata: &mut Metadata, value: Value<'_>) -> Option<()> {
    ratio(value.text).map(|aspect| metadata.aspect = Some(aspect))
}

pub fn primaries(metadata: &mut Metadata, value: Value<'_>) -> Option<()> {
    code_point(value.text, PRIMARIES).map(|code| metadata.colour.primaries = code)
}

pub fn transfer(metadata: &mut Metadata, value: Value<'_>) -> Option<()> {
    code_point(value.text, TRANSFERS).map(|code| metadata.colour.transfer = code)
}

pub fn matrix(metadata: &mut Metadata, value: Value<'_>) -> Option<()> {
    code_point(value.text, MATRICES).map(|code| metadata.colour.matrix = code)
}

pub fn range(metadata: &mut Metadata, value: Value<'_>) -> Option<()> {
    metadata.colour.full_range = value.on();
    Some(())
}

pub fn siting(metadata: &mut Metadata, value: Value<'_>) -> Option<()> {
    ChromaSiting::from_code(value.whole()).map(|siting| metadata.siting = Some(siting))
}

pub fn mastering_display(metadata: &mut Metadata, value: Value<'_>) -> Option<()> {
    let mut groups = value.text.split_terminator(')');
    let mut pair = |label: &str| -> Option<[u32; 2]> {
        let (first, second) = groups.next()?.strip_prefix(label)?.split_once(',')?;
        Some([first.parse().ok()?, second.parse().ok()?])
    };
    let mut point = |label| pair(label).and_then(|[x, y]| Some([x.try_into().ok()?, y.try_into().ok()?]));
    let primaries = [point("g(")?, point("b(")?, point("r(")?];
    let white_point = point("wp(")?;
    let [max_luminance, min_luminance] = pair("l(")?;
    let display = MasteringDisplay { primaries, white_point, max_luminance, min_luminance };
    groups.next().is_none().then(|| metadata.mastering_display = Some(display))
}

pub fn content_light(metadata: &mut Metadata, value: Value<'_>) -> Option<()> {
    let (most, mean) = value.text.split_once(',')?;
    metadata.content_light = Some(ContentLight { max_content: most.parse().ok()?, max_average: mean.parse().ok()? });
    Some(())
}

fn ratio(text: &str) -> Option<Ratio> {
    match (text.split_once(['/', ':']), text.split_once('.')) {
        (Some((above, below)), _) => Ratio::new(above.parse().ok()?, below.parse().ok()?),
        (_, Some((whole, part))) => {
            Ratio::new([whole, part].concat().parse().ok()?, 10u32.checked_pow(part.len() as u32)?)
        }
        _ => Ratio::new(text.parse().ok()?, 1),
    }
}

fn code_point(text: &str, names: Names) -> Option<u8> {
    names.iter().find(|(name, _)| *name == text).map(|&(_, code)| code).or(text.parse().ok())
}
