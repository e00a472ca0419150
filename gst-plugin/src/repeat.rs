//! Repeats the parameter sets at keyframes, as the property `config-interval` asks.

use gst::ClockTime;
use r266::NalUnit;

/// A new one gives them to the next keyframe.
#[derive(Default)]
pub struct Repeater {
    /// When they last went out.
    last: Option<ClockTime>,
}

impl Repeater {
    /// Adds `sets`, which only a keyframe is given, to the `units` of a picture if they are due. `interval` is in
    /// seconds, or 0 for never and -1 for always.
    pub fn repeat<'a>(
        &mut self,
        units: &mut Vec<NalUnit<'a>>,
        sets: Option<&'a [u8]>,
        now: Option<ClockTime>,
        interval: i32,
    ) {
        let is_due = self.last.is_none_or(|last| match interval {
            0 => false,
            1.. => now.is_some_and(|now| now.absdiff(last) >= ClockTime::from_seconds(interval as u64)),
            _ => true,
        });
        if !units.iter().any(|unit| unit.is_sequence_parameter_set()) {
            let Some(sets) = sets.filter(|_| is_due) else { return };
            let place = usize::from(units.first().is_some_and(|unit| unit.is_delimiter()));
            units.splice(place..place, NalUnit::in_annex_b(sets));
        }
        self.last = Some(now.unwrap_or_default());
    }
}
