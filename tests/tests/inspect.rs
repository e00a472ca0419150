//! `r266 inspect`, and the blocks that `r266 info --json` counts.

use r266_tests::{Clip, Content, Folder, Run};

/// Holds `out.266`, whose size is no multiple of a block's.
fn encoded(content: Content) -> Folder {
    let folder = Folder::default();
    folder.write("in.y4m", Clip { content, sampling: 444, ..Clip::new(198, 106, 5) }.y4m());
    folder.r266("encode in.y4m -o out.266 --preset fast --qp 30").succeeds();
    folder
}

#[test]
fn shares_cover_each_picture_and_follow_its_kind() {
    for content in [Content::Camera, Content::Desktop] {
        for picture in encoded(content).info("out.266")["pictures"].as_array().unwrap() {
            for kind in ["modes", "splits"] {
                let sum: f64 = picture[kind].as_object().unwrap().values().map(|it| it.as_f64().unwrap()).sum();
                assert!((sum - 1.0).abs() < 1e-4, "{picture}");
            }
            let moves = picture["modes"]["inter"].as_f64().unwrap() + picture["modes"]["skip"].as_f64().unwrap();
            assert_eq!(moves > 0.0, picture["type"] != "I", "{picture}");
            assert_eq!(picture["mean_qp"].as_f64(), picture["qp"].as_f64());
        }
    }
}

#[test]
fn the_image_shows_the_picture_in_the_colours_of_its_modes() {
    let folder = encoded(Content::Desktop);
    let draw = |flags: &str| {
        folder.r266(&format!("inspect out.266 -o out.png {flags}")).succeeds();
        folder.ffmpeg("-i out.png -pix_fmt rgb24 -f rawvideo -").succeeds().stdout
    };
    let green =
        |image: &[u8]| image.chunks(3).filter(|pixel| pixel[0] < 40 && pixel[1] > 160 && pixel[2] < 120).count();
    let first = draw("--picture 0");
    let later = draw("--picture 1");
    assert_eq!((first.len(), draw("--zoom 2").len()), (198 * 106 * 3, 198 * 106 * 12));
    // The keyframe has the outlines of many more block copies.
    assert!(green(&first) > 500 && green(&first) > 2 * green(&later), "{} and {}", green(&first), green(&later));
    folder.r266("inspect out.266 -o out.png --picture 5").fails_with("has 5 pictures");
    folder.r266("inspect out.266 -o out.266").fails_with("is the input");
}
