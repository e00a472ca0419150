//! What the pictures that `r266enc` holds back do to a pipeline.

use gst::ClockTime;
use gst::prelude::*;
use r266_tests::Folder;

use crate::common::*;

fn beside_a_preview(size: &str, encoder: &str) -> String {
    let source = format!("videotestsrc num-buffers=60 pattern=black ! video/x-raw,format=I420,framerate=25/1,{size}");
    format!("{source} ! tee name=t ! queue name=preview ! fakesink t. ! queue ! r266enc {encoder}")
}

#[test]
fn the_fastest_preset_fits_default_queues() {
    // The first fills a queue by time, and the second by bytes.
    for size in ["width=64,height=48", "width=1920,height=1088"] {
        assert_eq!(Player::new(&Folder::default(), &beside_a_preview(size, "speed-preset=ultrafast")).play().len(), 60);
    }
}

#[test]
fn a_stall_gets_a_warning_whose_remedy_works() {
    let folder = Folder::default();
    let size = "width=64,height=48";
    let player = Player::new(&folder, &beside_a_preview(size, ""));
    player.pipeline.set_state(gst::State::Playing).unwrap();
    let message = player.pipeline.bus().unwrap().timed_pop_filtered(PATIENCE, &[gst::MessageType::Warning]).unwrap();
    let gst::MessageView::Warning(warning) = message.view() else { unreachable!() };
    let text = warning.error().to_string();
    assert!(text.contains("preview") && text.contains("max-size-time=0"), "{text}");
    let remedy = text.split(' ').find(|word| word.starts_with("rc-lookahead=")).unwrap();
    assert_eq!(Player::new(&folder, &beside_a_preview(size, remedy)).play().len(), 60);
}

#[test]
fn a_paused_pipeline_has_not_stalled() {
    let player = Player::new(&Folder::default(), &beside_a_preview("width=64,height=48", "speed-preset=ultrafast"));
    player.sink.set_max_buffers(0);
    let bus = player.enter(gst::State::Paused).pipeline.bus().unwrap();
    assert!(bus.timed_pop_filtered(ClockTime::from_seconds(3), &[gst::MessageType::Warning]).is_none());
}

#[test]
fn a_source_with_one_buffer_runs() {
    let player = Player::new(
        &Folder::default(),
        "videotestsrc name=camera num-buffers=70 ! video/x-raw,width=64,height=48 ! r266enc",
    );
    let answered = gst::PadProbeType::QUERY_DOWNSTREAM | gst::PadProbeType::PULL;
    player.pipeline.by_name("camera").unwrap().static_pad("src").unwrap().add_probe(answered, |_, probe| {
        if let Some(gst::QueryViewMut::Allocation(query)) = probe.query_mut().map(gst::QueryRef::view_mut) {
            let (pool, size, ..) = query.allocation_pools().next().unwrap();
            query.set_nth_allocation_pool(0, pool.as_ref(), size, 1, 1);
        }
        gst::PadProbeReturn::Ok
    });
    assert_eq!(player.play().len(), 70);
}
