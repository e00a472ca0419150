//! What the tests of the elements share. They load the built plugin, as an application does.

#![allow(dead_code)]

pub mod manual;
pub mod rtp;

use std::sync::Once;

use gst::prelude::*;
use gst::{ClockTime, glib};
use gst_video::prelude::*;
use r266_tests::{Clip, Folder, Run, built, ffmpeg_decode};

/// How long a picture of a [`Clip`] lasts.
pub const PICTURE: ClockTime = ClockTime::from_mseconds(40);
/// Only a hang takes this long.
pub const PATIENCE: ClockTime = ClockTime::from_seconds(60);

pub fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        gst::init().unwrap();
        glib::log_set_always_fatal(glib::LogLevels::LEVEL_CRITICAL);
        gst::Plugin::load_file(built().join("libgstr266.so")).unwrap();
    });
}

/// `@` in the description stands for the folder.
fn launch(folder: &Folder, description: &str) -> gst::Pipeline {
    init();
    // Shown if the test fails.
    println!("{description}");
    gst::parse::launch(&description.replace('@', folder.path("").to_str().unwrap())).unwrap().downcast().unwrap()
}

/// Runs a pipeline with sinks of its own.
#[track_caller]
pub fn run_to_end(folder: &Folder, description: &str) {
    let pipeline = launch(folder, description);
    pipeline.set_state(gst::State::Playing).ok();
    let end = pipeline.bus().unwrap().timed_pop_filtered(PATIENCE, &[gst::MessageType::Eos, gst::MessageType::Error]);
    pipeline.set_state(gst::State::Null).unwrap();
    assert!(end.as_ref().is_some_and(|message| message.type_() == gst::MessageType::Eos), "{end:?}");
}

/// A pipeline that ends in an `appsink`.
pub struct Player {
    pub pipeline: gst::Pipeline,
    pub sink: gst_app::AppSink,
}

impl Player {
    pub fn new(folder: &Folder, description: &str) -> Self {
        let pipeline = launch(folder, &format!("{description} ! appsink name=end sync=false max-buffers=2"));
        Self { sink: pipeline.by_name("end").and_downcast().unwrap(), pipeline }
    }

    #[track_caller]
    pub fn enter(&self, state: gst::State) -> &Self {
        let outcome = self.pipeline.set_state(state).and_then(|_| self.pipeline.state(PATIENCE).0);
        assert!(outcome.is_ok_and(|it| it != gst::StateChangeSuccess::Async), "{:?}", self.error());
        self
    }

    fn error(&self) -> Option<gst::Message> {
        self.pipeline.bus().unwrap().pop_filtered(&[gst::MessageType::Error])
    }

    /// The next sample, or `None` at the end.
    #[track_caller]
    pub fn next(&self) -> Option<gst::Sample> {
        for _ in 0..PATIENCE.seconds() {
            let sample = self.sink.try_pull_sample(ClockTime::SECOND);
            if let Some(error) = self.error() {
                panic!("{error:?}");
            }
            if sample.is_some() || self.sink.is_eos() {
                return sample;
            }
        }
        panic!("the pipeline hangs");
    }

    #[track_caller]
    pub fn play(&self) -> Vec<gst::Sample> {
        assert!(self.pipeline.set_state(gst::State::Playing).is_ok(), "{:?}", self.error());
        std::iter::from_fn(|| self.next()).collect()
    }

    /// The text of the error that the pipeline must end in.
    pub fn failure(&self) -> String {
        self.pipeline.set_state(gst::State::Playing).ok();
        let message = self.pipeline.bus().unwrap().timed_pop_filtered(PATIENCE, &[gst::MessageType::Error]).unwrap();
        let gst::MessageView::Error(error) = message.view() else { unreachable!() };
        error.error().to_string()
    }

    /// The picture that a flushing seek shows.
    #[track_caller]
    pub fn seek(&self, flags: gst::SeekFlags, time: ClockTime) -> gst::Sample {
        self.enter(gst::State::Paused).pipeline.seek_simple(flags | gst::SeekFlags::FLUSH, time).unwrap();
        self.enter(gst::State::Paused).sink.try_pull_preroll(PATIENCE).expect("a picture")
    }
}

impl Drop for Player {
    fn drop(&mut self) {
        self.pipeline.set_state(gst::State::Null).ok();
    }
}

/// Encodes `out.266` with the command, and gives its pictures as FFmpeg decodes them.
pub fn encode(folder: &Folder, clip: Clip, flags: &str) -> Vec<Vec<u8>> {
    folder.write("in.y4m", clip.y4m());
    folder.r266(&format!("encode in.y4m -o out.266 --preset ultrafast {flags}")).succeeds();
    judged(folder, "out.266", clip.picture(0).len())
}

/// The pictures of a file as FFmpeg decodes them.
pub fn judged(folder: &Folder, name: &str, picture_bytes: usize) -> Vec<Vec<u8>> {
    ffmpeg_decode(folder, name).chunks(picture_bytes).map(<[u8]>::to_vec).collect()
}

/// The planes of a raw picture, without padding.
pub fn planes(sample: &gst::Sample) -> Vec<u8> {
    let info = gst_video::VideoInfo::from_caps(sample.caps().unwrap()).unwrap();
    let frame = gst_video::VideoFrameRef::from_buffer_ref_readable(sample.buffer().unwrap(), &info).unwrap();
    let mut bytes = Vec::new();
    for plane in 0..frame.n_planes() {
        let component = (0..).find(|&component| frame.comp_plane(component) == plane).unwrap();
        let length = match info.format() {
            gst_video::VideoFormat::Gray10Le32 => 4 * frame.width().div_ceil(3),
            _ => frame.comp_width(component) * frame.comp_pstride(component) as u32,
        };
        let rows = frame.plane_data(plane).unwrap().chunks(frame.plane_stride()[plane as usize] as usize);
        rows.take(frame.comp_height(component) as usize).for_each(|row| bytes.extend(&row[..length as usize]));
    }
    bytes
}

pub fn bytes(sample: &gst::Sample) -> Vec<u8> {
    sample.buffer().unwrap().map_readable().unwrap().to_vec()
}

pub fn is_keyframe(sample: &gst::Sample) -> bool {
    !sample.buffer().unwrap().flags().contains(gst::BufferFlags::DELTA_UNIT)
}

pub fn stream_time(sample: &gst::Sample) -> ClockTime {
    let segment = sample.segment().unwrap().downcast_ref::<ClockTime>().unwrap();
    segment.to_stream_time(sample.buffer().unwrap().pts()).unwrap()
}

/// Where each sample's picture stands among `pictures`.
pub fn places(samples: &[gst::Sample], pictures: &[Vec<u8>]) -> Vec<Option<usize>> {
    samples.iter().map(planes).map(|own| pictures.iter().position(|picture| *picture == own)).collect()
}

#[track_caller]
pub fn assert_shows(samples: &[gst::Sample], pictures: &[Vec<u8>], range: std::ops::Range<usize>) {
    let equal = samples.iter().map(planes).eq(pictures[range.clone()].iter().cloned());
    assert!(equal, "{:?} in the place of {range:?}", places(samples, pictures));
}

#[track_caller]
pub fn assert_caps(sample: &gst::Sample, expected: &str) {
    let caps = sample.caps().unwrap();
    assert!(caps.is_subset(&expected.parse::<gst::Caps>().unwrap()), "{caps} does not fit {expected}");
}

#[track_caller]
pub fn assert_decoding_times(samples: &[gst::Sample]) {
    let times: Vec<_> = samples.iter().map(|it| it.buffer().unwrap()).map(|it| (it.dts(), it.pts())).collect();
    let rising = times.is_sorted_by(|a, b| a.0 < b.0);
    assert!(rising && times.iter().all(|(dts, pts)| dts.is_some() && dts <= pts), "{times:?}");
}
