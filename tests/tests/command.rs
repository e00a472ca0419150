//! The command takes video as tools write it, names what it refuses, and loses nothing.

use std::io::{Read, Write};
use std::process::Stdio;
use std::{fs, thread};

use r266_tests::{Clip, Folder, Run, ffmpeg_decode, judge, psnr, text};

fn clip() -> Clip {
    Clip::new(64, 48, 5)
}

fn folder() -> Folder {
    let folder = Folder::default();
    folder.write("in.y4m", clip().y4m());
    folder
}

/// How FFmpeg describes a stream and its first picture. Its decoder drops the chroma siting, but its parser shows it.
fn seen_by_ffmpeg(folder: &Folder) -> String {
    let run = |options: &str| {
        text(&folder.ffmpeg(&format!("-loglevel info -f vvc -i out.266 {options} -f null -")).succeeds().stderr)
    };
    let trace = run("-c copy -bsf:v trace_headers");
    let siting = trace.lines().find(|line| line.contains("vui_chroma_sample_loc_type"));
    let siting = siting.and_then(|line| line.rsplit(' ').next()).unwrap_or("none");
    format!("{}siting:{siting}", run("-vf showinfo -frames:v 1"))
}

#[test]
fn y4m_tags_reach_the_stream_and_come_back() {
    for (tags, back, seen) in [
        ("F24000:1001 A16:11 C420mpeg2", "F24000:1001 Ip A16:11 C420mpeg2 XCOLORRANGE=LIMITED", "sar:16/11"),
        (
            "XCOLORRANGE=FULL XOTHER=1 C420paldv A5:7 F240:1",
            "F240:1 Ip A5:7 C420paldv XCOLORRANGE=FULL",
            "color_range:pc",
        ),
        ("F0:0 A0:0", "F25:1 Ip A0:0 C420jpeg XCOLORRANGE=LIMITED", "siting:1"),
        ("It C420 F30:1", "F30:1 It A0:0 C420jpeg XCOLORRANGE=LIMITED", "30 fps"),
        ("Ib C420jpeg F50:1", "F50:1 Ib A0:0 C420jpeg XCOLORRANGE=LIMITED", "50 fps"),
    ] {
        let folder = Folder::default();
        folder.write("in.y4m", clip().y4m_with(tags, "FRAME Xa=b\n"));
        folder.r266("encode in.y4m -o out.266 --qp 20").succeeds();
        let decoded = folder.r266("decode out.266 -o -").succeeds().stdout;
        assert_eq!(text(&decoded).lines().next().unwrap(), format!("YUV4MPEG2 W64 H48 {back}"));
        assert!(psnr(&clip().raw(), &ffmpeg_decode(&folder, "out.266"), 8) > 36.0);
        let description = seen_by_ffmpeg(&folder);
        assert!(description.contains(seen), "no '{seen}' in {description}");
    }
}

#[test]
fn colour_and_hdr_flags_reach_ffmpeg() {
    let flags = "--primaries bt2020 --transfer smpte2084 --matrix 9 --siting topleft --content-light 1000,400 \
                 --mastering-display G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)";
    let description = seen_by_ffmpeg(&judge(Clip { depth: 10, ..clip() }, flags).folder);
    for part in
        ["bt2020nc/bt2020/smpte2084", "siting:2", "MaxCLL=1000, MaxFALL=400", "r(0.6800,0.3200)", "max_luminance=1000"]
    {
        assert!(description.contains(part), "no '{part}' in {description}");
    }
}

#[test]
fn raw_layouts_give_the_stream_of_their_planar_form() {
    let folder = folder();
    for formats in [
        &["yuv420p", "nv12"][..],
        &["yuv420p10le", "p010le"],
        &["gbrp", "bgr0", "rgb0"],
        &["yuv422p", "yuyv422", "uyvy422"],
        &["yuv422p10le", "y210le", "v210"],
    ] {
        folder.ffmpeg(&format!("-i in.y4m -pix_fmt {} planar.yuv", formats[0])).succeeds();
        let encode = |format: &&str| {
            let packing = if *format == "v210" { "-f rawvideo -c:v" } else { "-pix_fmt" };
            folder
                .ffmpeg(&format!("-s 64x48 -pix_fmt {} -i planar.yuv {packing} {format} in.yuv", formats[0]))
                .succeeds();
            folder
                .r266(&format!("encode in.yuv --size 64x48 --format {format} --fps 12.5 --qp 12 -o out.266"))
                .succeeds();
            folder.read("out.266")
        };
        let streams: Vec<_> = formats.iter().map(encode).collect();
        assert!(streams.iter().all(|stream| *stream == streams[0]), "{formats:?}");
        let depth = if formats[0].contains("10") { 10 } else { 8 };
        assert!(psnr(&folder.read("planar.yuv"), &ffmpeg_decode(&folder, "out.266"), depth) > 36.0);
        // FFmpeg's decoder calls RGB 4:4:4 with the identity matrix.
        let seen = if formats[0] == "gbrp" { "yuv444p(pc, gbr/".into() } else { format!("fmt:{} ", formats[0]) };
        assert!(seen_by_ffmpeg(&folder).contains(&seen));
        assert_eq!(folder.info("out.266")["frame_rate"], "25/2");
    }
}

#[test]
fn ten_bit_values_out_of_range_are_clipped() {
    let folder = Folder::default();
    folder.write("in.yuv", 0x0400u16.to_le_bytes().repeat(16 * 16));
    folder.r266("encode in.yuv --size 16x16 --format gray10le --qp 0 -o out.266").succeeds();
    assert!(psnr(&1023u16.to_le_bytes().repeat(16 * 16), &ffmpeg_decode(&folder, "out.266"), 10) > 50.0);
}

#[test]
fn pipes_may_deliver_a_few_bytes_at_a_time() {
    let judged = judge(clip(), "");
    for (arguments, input, expected) in [
        ("encode - -o -", clip().y4m(), &judged.stream),
        ("decode - --raw -o -", judged.stream.clone(), &judged.pictures),
    ] {
        let mut child = judged.folder.r266(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut pipe = child.stdin.take().unwrap();
        let writer = thread::spawn(move || {
            for piece in input.chunks(3) {
                pipe.write_all(piece).unwrap();
                thread::yield_now();
            }
        });
        assert!(child.wait_with_output().unwrap().stdout == *expected);
        writer.join().unwrap();
    }
}

#[test]
fn a_fault_late_in_the_input_keeps_the_earlier_pictures() {
    let folder = folder();
    let whole = clip().y4m();
    let size = clip().picture(0).len();
    for missing in [1, size, size + 3] {
        folder.write("cut.y4m", &whole[..whole.len() - missing]);
        assert!(text(&folder.r266("encode cut.y4m -o out.266").succeeds().stderr).contains("cut off"));
        assert_eq!(ffmpeg_decode(&folder, "out.266").len(), 4 * size);
    }
    folder.write("bad.y4m", [&whole[..], b"rubbish\n"].concat());
    folder.r266("encode bad.y4m -o out.266").fails_with("no FRAME line");
    assert_eq!(ffmpeg_decode(&folder, "out.266").len(), 5 * size);
}

#[test]
fn a_run_that_cannot_start_names_the_cause_and_leaves_the_output_alone() {
    let folder = folder();
    folder.ffmpeg("-i in.y4m in.mp4").succeeds();
    folder.write("empty", "");
    folder.write("in.yuv", clip().raw());
    folder.write("header.y4m", Clip { pictures: 0, ..clip() }.y4m());
    folder.write("huge.y4m", "YUV4MPEG2 W4000000000 H4000000000\nFRAME\n");
    folder.write("deep.y4m", Clip { depth: 16, ..clip() }.y4m());
    folder.write("out", "precious");
    for (arguments, cause) in [
        ("encode missing.y4m", "missing.y4m"),
        ("encode empty", "empty"),
        ("encode in.yuv", "--size"),
        ("encode in.y4m --size 64x48", "it is Y4M"),
        ("encode header.y4m", "no whole picture"),
        ("encode huge.y4m", "4000000000"),
        ("encode deep.y4m", "16"),
        ("encode in.mp4", "ffmpeg -i in.mp4"),
        ("encode in.y4m --qp 64", "qp"),
        ("encode in.y4m --crf -1", "crf"),
        ("encode in.y4m --qp 30 --bitrate 100", "bitrate"),
        ("encode in.y4m --preset quick", "quick"),
        ("encode in.y4m --tools warp=on", "warp"),
        ("encode in.y4m --pass 2 --bitrate 100", "--stats"),
        ("encode in.y4m --recon nowhere/recon.y4m", "nowhere"),
        ("encode in.y4m --recon ./out", "two outputs"),
        ("encode in.y4m --seek 5", "after --seek"),
        ("encode in.y4m --scenecut 13", "scenecut is '13'"),
        ("encode in.y4m --fps 0", "fps is '0'"),
        ("decode in.mp4", "holds H.264"),
        ("decode in.y4m", "r266 encode"),
        ("decode in.yuv", "in.yuv"),
    ] {
        folder.r266(&format!("{arguments} -o out")).fails_with(cause);
        assert_eq!(folder.read("out"), b"precious", "{arguments}");
    }
}

#[test]
fn the_commands_that_messages_offer_work() {
    let folder = folder();
    folder.ffmpeg("-i in.y4m in.mp4").succeeds();
    std::os::unix::fs::symlink(r266_tests::required("R266_FFMPEG"), folder.path("ffmpeg")).unwrap();
    let path = format!(".:{}:{}", r266_tests::built().display(), std::env::var("PATH").unwrap());
    for arguments in ["encode in.mp4 -o x", "decode in.mp4"] {
        let message = text(&folder.r266(arguments).fails_with("ffmpeg").stderr);
        assert!(message.contains("HDR") && message.contains("--transfer"), "{message}");
        fs::remove_file(folder.path("out.mp4")).ok();
        folder.command("sh", "-c").arg(message.lines().last().unwrap()).env("PATH", &path).succeeds();
        assert_eq!(ffmpeg_decode(&folder, "out.mp4").len(), clip().raw().len());
    }
}

#[test]
fn the_command_lines_of_x265_and_vvencapp_give_our_streams() {
    let folder = folder();
    folder.write("in.yuv", clip().raw());
    for (theirs, ours) in [
        (
            "-i in.y4m -p SuperFast --Bitrate 0.1M --scenecut 0",
            "in.y4m --preset ultrafast --bitrate 100 --scenecut=off",
        ),
        ("--input in.y4m --y4m --tune psnr --tune zerolatency", "in.y4m --tune psnr --low-latency"),
        ("--aud 1 in.y4m --no-open-gop -I 2 -f 4 --level-idc 41", "in.y4m --aud --keyint 2 --frames 4 --level 4.1"),
        (
            "-i in.yuv -s 64x48 --format YUV420 --framerate 50 --preset faster",
            "in.yuv --size 64x48 --fps 50 --preset veryfast",
        ),
    ] {
        let [theirs, ours] = [theirs, ours].map(|words| folder.r266(&format!("encode {words} -o -")).succeeds().stdout);
        assert!(theirs == ours);
    }
    let help = text(&folder.r266("encode --help").succeeds().stdout);
    assert!(["dep-quant", "string-match", "veryfast"].iter().all(|word| help.contains(word)), "{help}");
}

#[test]
fn seek_skips_pictures_and_the_log_lists_the_rest() {
    let folder = folder();
    folder.r266("encode in.y4m -o out.266 --lossless --seek 2 --frames 2").succeeds();
    assert!(ffmpeg_decode(&folder, "out.266") == [clip().picture(2), clip().picture(3)].concat());
    folder.r266("encode in.y4m -o out.266 -q --csv log.csv").succeeds();
    let log = text(&folder.read("log.csv"));
    let info = folder.info("out.266");
    let decoded = ffmpeg_decode(&folder, "out.266");
    assert_eq!(log.lines().count(), 1 + 5);
    for (number, (line, picture)) in log.lines().skip(1).zip(info["pictures"].as_array().unwrap()).enumerate() {
        let index = picture["output_index"].as_u64().unwrap() as usize;
        let quality = psnr(&clip().picture(index)[..64 * 48], &decoded[index * 64 * 72..][..64 * 48], 8);
        let kind = picture["type"].as_str().unwrap();
        let bits = 8 * picture["bytes"].as_u64().unwrap();
        let expected =
            format!("{number},{index},{kind},{},{},{bits},{quality:.3},", u8::from(number == 0), picture["qp"]);
        assert!(line.starts_with(&expected), "{line} is not {expected}");
    }
}

#[test]
fn scene_cuts_keep_min_keyint_from_the_last_keyframe() {
    let folder = Folder::default();
    let scenes = "testsrc2=s=128x96:d=0.4[a];mandelbrot=s=128x96,trim=end_frame=12[b];smptebars=s=128x96:d=0.4[c]";
    folder.ffmpeg(&format!("-filter_complex {scenes};[a][b][c]concat=n=3,format=yuv420p in.y4m")).succeeds();
    for (least, expected) in [(10, &[0, 10, 22][..]), (11, &[0, 22]), (30, &[0])] {
        folder.r266(&format!("encode in.y4m -o out.266 --preset ultrafast --min-keyint {least}")).succeeds();
        let info = folder.info("out.266");
        let keyframes = info["pictures"].as_array().unwrap().iter().filter(|picture| picture["keyframe"] == true);
        assert_eq!(keyframes.map(|picture| picture["output_index"].as_u64().unwrap()).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn the_output_never_replaces_the_input() {
    let folder = folder();
    fs::hard_link(folder.path("in.y4m"), folder.path("link")).unwrap();
    for arguments in ["in.y4m -o ./in.y4m", "in.y4m -o link", "in.y4m -o out.266 --recon link", "- -o in.y4m"] {
        let input = fs::File::open(folder.path("in.y4m")).unwrap();
        folder.r266(&format!("encode {arguments}")).stdin(input).fails_with("is the input");
    }
    assert!(folder.read("in.y4m") == clip().y4m());
}

#[test]
fn a_full_disk_is_an_error_and_a_closed_pipe_is_not() {
    let folder = judge(clip(), "").folder;
    for arguments in ["encode in.y4m -o -", "decode out.266 -o -", "decode out.266 --md5", "info out.266 --json"] {
        folder.r266(arguments).stdout(fs::File::create("/dev/full").unwrap()).fails_with("No space left");
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(text(&folder.r266(arguments).stdout(writer).succeeds().stderr), "");
    }
}

fn closed_pipe() -> std::io::PipeWriter {
    std::io::pipe().unwrap().1
}

#[test]
fn a_closed_pipe_costs_no_other_output_in_silence() {
    let folder = folder();
    for side in ["--csv", "--recon", "--bitrate 100 --pass 1 --stats"] {
        let said =
            folder.r266(&format!("encode -q in.y4m -o out.mp4 {side} -")).stdout(closed_pipe()).succeeds().stderr;
        assert_eq!(text(&said).matches("has gone").count(), 1);
        assert_eq!(ffmpeg_decode(&folder, "out.mp4").len(), clip().raw().len());
        folder.r266(&format!("encode in.y4m -o - {side} side")).stdout(closed_pipe()).fails_with("incomplete");
    }
    // Nor does it hide a verdict.
    folder.r266("encode in.y4m -o out.266").succeeds();
    folder.write("bad.266", [&folder.read("out.266")[..], &[0, 0, 1, 0, 0x79, 0xff]].concat());
    folder.r266("info bad.266").stdout(closed_pipe()).fails_with("fault");
}

#[test]
fn y4m_output_says_that_it_drops_hdr_signalling() {
    for (flags, warns) in [("--transfer smpte2084", true), ("--primaries bt2020", true), ("--transfer bt709", false)] {
        let folder = folder();
        folder.r266(&format!("encode in.y4m -o out.266 --preset ultrafast {flags}")).succeeds();
        assert_eq!(text(&folder.r266("decode -q out.266 -o out.y4m").succeeds().stderr).contains("HDR"), warns);
    }
}

#[test]
fn an_interrupt_finishes_the_pictures_in_flight() {
    // More than a pipe holds, so the encoder has taken some pictures when the write returns.
    let folder = Folder::default();
    let clip = Clip::new(256, 192, 8);
    let mut child = folder.r266("encode - -o out.266 --preset fast").stdin(Stdio::piped()).spawn().unwrap();
    let mut silent_pipe = child.stdin.take().unwrap();
    silent_pipe.write_all(&clip.y4m()).unwrap();
    folder.command("bash", "-c").arg(format!("kill -INT {}", child.id())).succeeds();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    let decoded = ffmpeg_decode(&folder, "out.266");
    assert!(decoded.len() >= 5 * clip.picture(0).len());
    assert!(psnr(&clip.raw()[..decoded.len()], &decoded, 8) > 26.0);
}

#[test]
fn low_latency_answers_each_picture_before_the_next() {
    let folder = Folder::default();
    let mut command = folder.r266("encode - -o out.266 --recon - --low-latency");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut output = child.stdout.take().unwrap();
    // The header comes back as it is written here, so each answer is as long as what was sent.
    let mut message = Clip { pictures: 0, ..clip() }.y4m_with("F25:1 Ip A1:1 C420jpeg XCOLORRANGE=LIMITED", "");
    for index in 0..3 {
        message.extend([b"FRAME\n".to_vec(), clip().picture(index)].concat());
        input.write_all(&message).unwrap();
        output.read_exact(&mut message).unwrap();
        message.clear();
        assert_eq!(folder.info("out.266")["pictures"].as_array().unwrap().len(), index + 1);
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn the_md5_and_the_closing_line_agree_with_other_tools() {
    let clip = Clip { pictures: 1, sampling: 400, ..clip() };
    let judged = judge(clip, "");
    let sum = |command: &mut std::process::Command| text(&command.succeeds().stdout)[..32].to_owned();
    assert_eq!(
        sum(&mut judged.folder.r266("decode out.266 --md5")),
        sum(&mut judged.folder.command("md5sum", "recon.yuv"))
    );
    let bytes = judged.stream.len();
    let quality = psnr(&clip.raw(), &judged.pictures, 8);
    let expected = format!("1 picture, {bytes} bytes, {:.1} kbit/s, PSNR Y {quality:.3} dB", bytes as f64 / 5.0);
    assert!(judged.messages.contains(&expected), "no '{expected}' in {}", judged.messages);
}

#[test]
fn a_damaged_stream_gives_its_sound_pictures_and_a_failure() {
    let judged = judge(Clip::new(96, 64, 12), "--keyint 4 --bframes 0 --hash --qp 20");
    let folder = &judged.folder;
    let size = judged.pictures.len() / 12;
    let picture = &folder.info("out.266")["pictures"][5];
    let mut stream = judged.stream.clone();
    stream[(picture["offset"].as_u64().unwrap() + picture["bytes"].as_u64().unwrap() / 3) as usize] ^= 0x24;
    folder.write("damaged.266", stream);
    let decoded = folder.r266("decode damaged.266 --raw -o -").fails_with("damaged.266").stdout;
    assert!(decoded.starts_with(&judged.pictures[..5 * size]) && decoded.ends_with(&judged.pictures[8 * size..]));
}
