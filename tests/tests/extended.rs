//! The extended profile. No other decoder can judge it, so the encoder and the decoder have to agree.

use r266_tests::{Clip, Folder, Run};

const START: &[u8] = b"\0\0\0\x01\x7f\x79r266";

fn encode(folder: &Folder, flags: &str) -> Vec<u8> {
    folder.r266(&format!("encode in.y4m -o - --recon recon.yuv {flags}")).succeeds().stdout
}

fn folder_with(clip: Clip) -> Folder {
    let folder = Folder::default();
    folder.write("in.y4m", clip.y4m());
    folder
}

#[test]
fn ffmpeg_shows_nothing_of_it_even_after_a_standard_stream() {
    let folder = folder_with(Clip::new(96, 64, 4));
    let (standard, standard_pictures) = (encode(&folder, ""), folder.read("recon.yuv"));
    let (extended, extended_pictures) = (encode(&folder, "--profile extended"), folder.read("recon.yuv"));
    let ffmpeg = |name: &str| {
        folder.ffmpeg(&format!("-f vvc -i {name} -fps_mode passthrough -f rawvideo -")).output().unwrap().stdout
    };
    folder.write("extended.266", &extended);
    assert!(ffmpeg("extended.266").is_empty());
    assert_eq!(folder.info("extended.266")["profile"], "extended");

    folder.write("both.266", [&standard[..], &extended, &standard].concat());
    assert!(ffmpeg("both.266") == standard_pictures.repeat(2));
    let decoded = folder.r266("decode both.266 --raw -o -").succeeds().stdout;
    assert!(decoded == [&standard_pictures[..], &extended_pictures, &standard_pictures].concat());
}

#[test]
fn its_tools_are_refused_in_the_standard_profile() {
    let folder = folder_with(Clip::new(16, 16, 1));
    for tool in ["asymmetric-split", "string-match", "wide-alf", "scans", "skip-1d"] {
        folder
            .r266(&format!("encode in.y4m -o - --tools {tool}=on"))
            .fails_with(&format!("{tool} is not part of H.266"));
        encode(&folder, &format!("--tools {tool}=off"));
    }
}

#[test]
fn an_unknown_version_or_tool_is_refused_by_name() {
    let folder = folder_with(Clip::new(16, 16, 2));
    let stream = encode(&folder, "--profile extended");
    assert!(stream.starts_with(START));
    for (offset, change, cause) in [(0, 6, "version 7 of the extended profile"), (1, 1, "a tool that version 1")] {
        let mut stream = stream.clone();
        stream[START.len() + offset] += change;
        folder.write("later.266", stream);
        assert!(folder.r266("decode later.266 --raw -o -").fails_with(cause).stdout.is_empty());
        folder.r266("info later.266").fails_with(cause);
    }
}
