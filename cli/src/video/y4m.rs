//! The header lines of YUV4MPEG2.

use std::io::{BufRead, Read};

use anyhow::{Context, Result, bail, ensure};
use r266::{ChromaFormat, ChromaSiting, Format, Metadata, Ratio, Scan};

pub const SIGNATURE: &str = "YUV4MPEG2";
const FRAME: &[u8] = b"FRAME";
const LONGEST_LINE: u64 = 1 << 16;

const SAMPLINGS: [(&str, ChromaFormat); 4] = [
    ("mono", ChromaFormat::Yuv400),
    ("420", ChromaFormat::Yuv420),
    ("422", ChromaFormat::Yuv422),
    ("444", ChromaFormat::Yuv444),
];
const SITINGS: [(&str, ChromaSiting); 3] =
    [("jpeg", ChromaSiting::Centre), ("mpeg2", ChromaSiting::Left), ("paldv", ChromaSiting::TopLeft)];

fn read_line(input: &mut impl BufRead) -> Result<Vec<u8>> {
    let mut line = Vec::new();
    input.take(LONGEST_LINE).read_until(b'\n', &mut line)?;
    Ok(line)
}

/// Reads the line that starts a file.
pub fn read_header(input: &mut impl BufRead) -> Result<(Format, Metadata)> {
    let line = read_line(input)?;
    let text = String::from_utf8_lossy(&line);
    let tags = text.strip_prefix(SIGNATURE).context("it is not Y4M; raw video needs --size")?;
    ensure!(line.ends_with(b"\n"), "the Y4M header has no end");
    let tag = |name: &str| tags.split_ascii_whitespace().find_map(|tag| tag.strip_prefix(name));
    let side = |name: &str| {
        let text = tag(name).with_context(|| format!("the Y4M header has no {name} tag"))?;
        text.parse().ok().filter(|&side| side > 0).with_context(|| format!("the Y4M tag {name}{text} is no size"))
    };
    let ratio = |name: &str| -> Result<Option<Ratio>> {
        let Some(text) = tag(name) else { return Ok(None) };
        let parts = text.split_once(':').and_then(|(above, below)| Some((above.parse().ok()?, below.parse().ok()?)));
        let (above, below) = parts.with_context(|| format!("the Y4M tag {name}{text} is no ratio"))?;
        Ok(Ratio::new(above, below))
    };

    let space = tag("C").or(tag("XYSCSS=")).unwrap_or("420jpeg").to_ascii_lowercase();
    let (chroma, bit_depth, siting) =
        colour_space(&space).with_context(|| format!("the Y4M colour space C{space} is not supported"))?;
    let mut metadata = Metadata::default();
    metadata.frame_rate = ratio("F")?;
    metadata.aspect = ratio("A")?;
    metadata.siting = siting;
    metadata.colour.full_range = tag("XCOLORRANGE=") == Some("FULL");
    metadata.scan = match tag("I") {
        Some("t") => Scan::TopFieldFirst,
        Some("b") => Scan::BottomFieldFirst,
        Some("p" | "m" | "?") | None => Scan::Progressive,
        Some(other) => bail!("the Y4M tag I{other} is no field order"),
    };
    Ok((Format { width: side("W")?, height: side("H")?, chroma, bit_depth }, metadata))
}

fn colour_space(name: &str) -> Option<(ChromaFormat, u8, Option<ChromaSiting>)> {
    let (chroma, rest) = SAMPLINGS.iter().find_map(|&(prefix, chroma)| Some((chroma, name.strip_prefix(prefix)?)))?;
    let sited = chroma == ChromaFormat::Yuv420;
    if rest.is_empty() {
        return Some((chroma, 8, sited.then_some(ChromaSiting::Centre)));
    }
    if let Some(&(_, siting)) = SITINGS.iter().find(|&&(suffix, _)| sited && suffix == rest) {
        return Some((chroma, 8, Some(siting)));
    }
    let depth = rest.strip_prefix('p').unwrap_or(rest).parse().ok().filter(|depth| (8..=16).contains(depth))?;
    Some((chroma, depth, None))
}

/// Reads the line before a picture, and returns its length: zero at the end of the file.
/// A line that the end of the file cuts short counts, so that the picture is found to be incomplete.
pub fn read_frame_line(input: &mut impl BufRead) -> Result<usize> {
    let line = read_line(input)?;
    let whole = line.ends_with(b"\n") && line.starts_with(FRAME);
    let cut = (line.len() as u64) < LONGEST_LINE && (line.starts_with(FRAME) || FRAME.starts_with(&line));
    ensure!(whole || cut, "there is no FRAME line where one is due");
    Ok(line.len())
}

/// The line that starts a file.
pub fn header(format: Format, metadata: &Metadata) -> String {
    let ratio = |ratio: Ratio| format!("{}:{}", ratio.numerator(), ratio.denominator());
    // Most readers refuse the unknown rate 0:0.
    let rate = metadata.frame_rate.map_or("25:1".into(), ratio);
    let aspect = metadata.aspect.map_or("0:0".into(), ratio);
    let scan = match metadata.scan {
        Scan::TopFieldFirst => 't',
        Scan::BottomFieldFirst => 'b',
        Scan::Progressive | Scan::SeparateFields => 'p',
    };
    let sampling = SAMPLINGS[format.chroma as usize].0;
    let suffix = match (format.chroma, format.bit_depth) {
        (ChromaFormat::Yuv420, 8) => {
            SITINGS.iter().find(|(_, siting)| Some(*siting) == metadata.siting).map_or("mpeg2", |found| found.0).into()
        }
        (_, 8) => String::new(),
        (ChromaFormat::Yuv400, depth) => depth.to_string(),
        (_, depth) => format!("p{depth}"),
    };
    let range = if metadata.colour.full_range { "FULL" } else { "LIMITED" };
    let Format { width, height, .. } = format;
    format!("{SIGNATURE} W{width} H{height} F{rate} I{scan} A{aspect} C{sampling}{suffix} XCOLORRANGE={range}\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(tags: &str) -> Result<(Format, Metadata)> {
        read_header(&mut format!("YUV4MPEG2 {tags}\n").as_bytes())
    }

    #[test]
    fn headers_come_back_as_they_were_written() {
        let spaces = ["420jpeg", "420mpeg2", "420paldv", "420p10", "mono", "mono10", "422", "422p10", "444", "444p12"];
        for (space, scan) in spaces.iter().zip(['p', 't', 'b'].iter().cycle()) {
            let tags = format!("W6 H4 F24000:1001 I{scan} A16:11 C{space} XCOLORRANGE=FULL");
            let (format, metadata) = parse(&tags).unwrap();
            assert_eq!(header(format, &metadata), format!("YUV4MPEG2 {tags}\n"));
        }
    }

    #[test]
    fn tags_may_be_missing_unknown_or_in_any_order() {
        let (format, metadata) = parse("XCOMMENT=W9  A0:0 H4 I? F0:0 W6").unwrap();
        assert_eq!(format, Format { width: 6, height: 4, chroma: ChromaFormat::Yuv420, bit_depth: 8 });
        assert_eq!((metadata.frame_rate, metadata.aspect, metadata.siting), (None, None, Some(ChromaSiting::Centre)));
    }

    #[test]
    fn a_refusal_names_the_tag() {
        for (tags, cause) in [("H4", "W"), ("W0 H4", "W0"), ("W6 H4 F25", "F25"), ("W6 H4 C411", "C411")] {
            assert!(parse(tags).unwrap_err().to_string().contains(cause));
        }
    }
}
