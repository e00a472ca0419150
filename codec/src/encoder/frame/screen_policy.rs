//! What a frame's content means for its tools: whether it tries the screen candidates, and whether it is filtered.

use std::ops::Range;

use super::dpb::Dpb;
use crate::encoder::config::settings::Settings;
use crate::encoder::lookahead::{Analysis, PlannedFrame};
use crate::encoder::plan::{FrameContent, ScreenJob};
use crate::syntax::Sps;

/// `None` where the screen candidates are not worth a thought.
pub fn screen_job(
    planned: &PlannedFrame,
    analysis: Analysis<'_>,
    settings: &Settings,
    dpb: &Dpb,
    topped_off: Range<i32>,
) -> Option<ScreenJob> {
    let screen = settings.screen.filter(|screen| screen.everywhere || planned.content.has_text_or_drawings())?;
    let references = planned.slot.lists.iter().flatten().map(|&index| dpb.held(index).repeats.clone());
    Some(ScreenJob {
        own: planned.source.repeats.get()?.clone(),
        references: references.collect::<Option<_>>()?,
        topped_off,
        summaries: analysis.prediction.summaries(&analysis.summary.content.as_ref()?.kinds),
        content: planned.content,
        is_lossless: settings.lossless,
        is_forced: screen.everywhere,
    })
}

/// Strings copy unfiltered samples, and save more on clean text than the filters do on what is around it.
pub fn is_filtered(content: FrameContent, settings: &Settings, sps: &Sps) -> bool {
    settings.screen.is_none_or(|screen| {
        let has_strings = sps.extended_tools().string_match && (content.is_mostly_clean_text() || screen.needs_strings);
        screen.keeps_filters || !(content.is_drawn() || has_strings || settings.lossless)
    })
}
