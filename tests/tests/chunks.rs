//! Encodes that are made apart can be joined.

use r266_tests::{Clip, Content, Folder, Run, ffmpeg_decode, judge};

const PICTURES: usize = 20;
const IDR_N_LP: u8 = 8;
const SPS: u8 = 15;
const PPS: u8 = 16;

fn nal_units(stream: &[u8]) -> Vec<&[u8]> {
    let starts: Vec<_> = (3..stream.len()).filter(|&at| stream[at - 3..at] == [0, 0, 1]).collect();
    let ends = starts.iter().skip(1).map(|start| start - 3).chain([stream.len()]);
    let units = starts.iter().zip(ends).map(|(&start, end)| &stream[start..end]);
    units.map(|unit| unit.strip_suffix(&[0]).unwrap_or(unit)).collect()
}

fn kind(unit: &[u8]) -> u8 {
    unit[1] >> 3
}

fn parameter_sets(stream: &[u8]) -> Vec<&[u8]> {
    let mut sets = nal_units(stream);
    sets.retain(|unit| matches!(kind(unit), SPS | PPS));
    sets.sort_unstable();
    sets.dedup();
    sets
}

#[test]
fn chunks_share_their_parameter_sets_and_join_in_mp4() {
    let chunks = [
        (Content::Camera, "--crf 30"),
        (Content::Screen, "--crf 22"),
        (Content::Cuts(7), "--bitrate 20"),
        (Content::Noise, "--bitrate 1000"),
        (Content::Black, "--crf 50"),
        (Content::Desktop, "--tools screen=off"),
        (Content::Fade, "--tools screen=on"),
    ]
    .map(|(content, rate)| {
        judge(Clip { content, ..Clip::new(128, 96, PICTURES) }, &format!("--preset ultrafast --keyint 12 {rate}"))
    });
    for chunk in &chunks {
        assert_eq!(parameter_sets(&chunk.stream), parameter_sets(&chunks[0].stream));
        // An IDR without leading pictures closes its group; the other slices are trailing ones.
        let slices: Vec<_> = nal_units(&chunk.stream).into_iter().map(kind).filter(|&kind| kind < 12).collect();
        assert!(slices[0] == IDR_N_LP && slices.iter().all(|&kind| kind == IDR_N_LP || kind == 0));
    }

    let folder = Folder::default();
    folder.write("joined.266", chunks.iter().flat_map(|chunk| chunk.stream.clone()).collect::<Vec<_>>());
    let pictures: Vec<_> = chunks.iter().flat_map(|chunk| chunk.pictures.clone()).collect();
    assert!(ffmpeg_decode(&folder, "joined.266") == pictures);

    // As in a strict MP4 file, only the first chunk's first picture brings parameter sets.
    let mut strict = Vec::new();
    for (place, unit) in chunks.iter().flat_map(|chunk| nal_units(&chunk.stream)).enumerate() {
        if place < parameter_sets(&chunks[0].stream).len() || !matches!(kind(unit), SPS | PPS) {
            strict.extend([&[0, 0, 0, 1], unit].concat());
        }
    }
    folder.write("strict.266", strict);
    folder.ffmpeg("-f vvc -i strict.266 -c copy joined.mp4").succeeds();
    let size = pictures.len() / chunks.len();
    for first in 0..chunks.len() {
        let arguments =
            format!("-ignore_editlist 1 -i joined.mp4 -c copy -bsf:v noise=drop=lt(n\\,{}) part.mp4", first * PICTURES);
        folder.ffmpeg(&arguments).succeeds();
        assert!(ffmpeg_decode(&folder, "part.mp4") == pictures[first * size..], "from chunk {first}");
    }
}
