//! The largest pictures and the longest files work, and what is past a limit is refused before it takes memory.

use std::io::Write;
use std::process::{Command, Stdio};

use r266_tests::{Clip, Folder, Run, built, text};

/// Runs the command on what `feed` writes.
fn pipe_into(mut command: Command, feed: impl FnOnce(&mut dyn Write)) {
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    feed(&mut child.stdin.take().unwrap());
    assert!(child.wait().unwrap().success());
}

/// The command with a cap on its address space.
fn capped(folder: &Folder, megabytes: u32, arguments: &str) -> Command {
    let mut command = folder.command("bash", "-c");
    command.arg(format!("ulimit -v {}; exec \"$0\" {arguments}", 1024 * megabytes)).arg(built().join("r266"));
    command
}

#[test]
fn the_largest_pictures_work_and_larger_ones_are_refused() {
    let folder = Folder::default();
    for (width, height, pictures) in [(15360, 8640, 2), (14552, 8416, 1)] {
        pipe_into(folder.r266("encode - -o out.266 --preset ultrafast --qp 40 --bframes 0 --hash"), |pipe| {
            writeln!(pipe, "YUV4MPEG2 W{width} H{height} Cmono").unwrap();
            for _ in 0..pictures {
                pipe.write_all(b"FRAME\n").unwrap();
                (0..height).for_each(|y| pipe.write_all(&vec![(y / 64) as u8; width]).unwrap());
            }
        });
        let closing = text(&folder.r266("decode out.266 --check-hash").succeeds().stderr);
        assert!(closing.starts_with(&format!("{pictures} picture")), "{closing}");
    }
    // One picture needs more than these caps, so a refusal shows that none was allocated.
    capped(&folder, 200, "decode out.266 --max-picture-samples 35651584 --threads 1").fails_with("max-picture-samples");
    capped(&folder, 200, "decode out.266 --threads 1").fails_with("no memory for another 14552x8416 picture");
    folder.write("huge.y4m", "YUV4MPEG2 W30000 H30000\nFRAME\n");
    capped(&folder, 200, "encode huge.y4m -o out.266 --threads 1").fails_with("30000x30000");
}

#[test]
fn too_little_memory_is_an_error() {
    let folder = Folder::default();
    folder.write("in.y4m", Clip::new(1280, 720, 4).y4m());
    folder.r266("encode in.y4m -o in.266 --preset realtime").succeeds();
    for arguments in ["decode in.266 --md5", "encode in.y4m -o out.mp4 --preset realtime"] {
        let mut refusals = 0;
        // From where the program can be loaded, up to where it has enough.
        let enough = (24..1000).step_by(3).find(|&megabytes| {
            let output = capped(&folder, megabytes, &format!("{arguments} --threads 2")).output().unwrap();
            let said = text(&output.stderr);
            let is_refused =
                output.status.code() == Some(1) && said.contains("no memory") && !said.contains("panicked");
            assert!(is_refused || output.status.success(), "{arguments} in {megabytes} MiB: {}\n{said}", output.status);
            refusals += u32::from(is_refused);
            !is_refused
        });
        assert!(enough.is_some() && refusals > 3, "{arguments}");
    }
}

#[test]
fn y4m_may_pass_four_gigabytes() {
    // Long FRAME lines make up the length, since encoding so many samples would take minutes.
    let folder = Folder::default();
    let pictures = 66_200;
    let picture = [b"FRAME X".to_vec(), vec![b'x'; 65_000], b"\n".to_vec(), vec![100; 64]].concat();
    assert!(pictures * picture.len() as u64 > 1 << 32);
    pipe_into(folder.r266("encode - -o out.266 --preset ultrafast --qp 0 --threads 1"), |pipe| {
        pipe.write_all(b"YUV4MPEG2 W8 H8 Cmono\n").unwrap();
        (0..pictures).for_each(|_| pipe.write_all(&picture).unwrap());
    });
    let decoded = folder.r266("decode out.266 --raw -o -").succeeds().stdout;
    assert_eq!(decoded.len() as u64, 64 * pictures);
    assert!(decoded.iter().all(|sample| sample.abs_diff(100) <= 1));
}
