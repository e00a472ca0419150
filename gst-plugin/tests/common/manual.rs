//! Runs the pipelines of docs/gstreamer.md.

use std::fs;

use r266_tests::{Clip, Folder, Run, built, ffmpeg_decode, psnr, source, text};

/// The commands under a heading, each on one line.
pub fn commands(heading: &str) -> Vec<String> {
    let manual = fs::read_to_string(source("docs/gstreamer.md")).unwrap().replace("\\\n", "");
    let part = manual.split("\n## ").find(|part| part.lines().next() == Some(heading)).unwrap();
    part.lines().filter(|line| line.starts_with("gst-launch-1.0")).map(String::from).collect()
}

/// Runs them with `launcher` on so many seconds of video. Each file that they write must hold all of it, for
/// FFmpeg and for the command.
pub fn run_part(heading: &str, launcher: &str, seconds: usize) {
    let folder = Folder::default();
    let clip = Clip::new(64, 48, 25 * seconds);
    let commands = commands(heading);
    folder.write("in.y4m", clip.y4m());
    folder.ffmpeg(&format!("-i in.y4m -f lavfi -i sine=d={seconds} -c:v libx264 -crf 10 in.mp4")).succeeds();
    fs::create_dir(folder.path("plugin")).unwrap();
    std::os::unix::fs::symlink(built().join("libgstr266.so"), folder.path("plugin/libgstr266.so")).unwrap();
    folder.write("script", commands.join("\n").replace("gst-launch-1.0", launcher));
    let mut script = folder.command("xvfb-run", "--auto-servernum bash -ex script");
    script.env("GST_PLUGIN_PATH", folder.path("plugin")).env("G_DEBUG", "fatal-criticals");
    script.env("GST_PLUGIN_FEATURE_RANK", "ximagesink:MAX").succeeds();

    let outputs = commands.iter().filter_map(|line| line.split("filesink location=").nth(1)?.split(' ').next());
    let checked = outputs.map(|name| {
        let pictures = ffmpeg_decode(&folder, name);
        if name == "desktop.266" {
            assert!(!pictures.is_empty() && folder.info(name)["pictures"].as_array().unwrap().len() == 25);
        } else {
            assert!(psnr(&pictures, &clip.raw(), 8) > 26.0, "{name}");
        }
        if !name.ends_with(".y4m") {
            assert_command_reads(&folder, name);
        }
    });
    assert!(checked.count() >= 5);
}

/// `r266 decode` gives the pictures that FFmpeg does, and has nothing to complain of.
pub fn assert_command_reads(folder: &Folder, name: &str) {
    let output = folder.r266(&format!("decode -q {name} --raw -o -")).succeeds();
    assert!(
        output.stdout == ffmpeg_decode(folder, name) && output.stderr.is_empty(),
        "{name}: {}",
        text(&output.stderr)
    );
}
