//! The limits of profiles and levels (H.266 A.3 and A.4), and those that an SPS sets itself.

use std::collections::VecDeque;

use super::{AccessUnitFacts, Faults};
use crate::ChromaFormat;
use crate::syntax::{Demands, LevelLimits, MAX_DPB_SIZE, PictureInfo, ProfileTierLevel, level_name};

#[derive(Default)]
pub struct LevelCheck {
    has_started: bool,
    /// What the level's largest buffers lack of being full, for all bits and for those of slices and filler.
    drawn: [f64; 2],
    /// The order counts of the sequence's latest pictures.
    latest: VecDeque<i32>,
}

impl LevelCheck {
    /// `interval` is the time since the last removal, if an HRD gives it.
    pub fn add(&mut self, facts: &AccessUnitFacts, interval: Option<f64>, faults: &mut Faults) {
        let picture = &*facts.picture;
        let Some(profile) = picture.layer_set.as_ref().map(|set| &set.profile).or(picture.sps.profile.as_ref()) else {
            return;
        };
        check_profile(picture, profile, faults);
        self.check_reordering(picture, faults);
        let sps = &picture.sps;
        let layout = &picture.pps.layout;
        let format = crate::Format { width: sps.pic_width_max, height: sps.pic_height_max, ..picture.pps.format(sps) };
        let rate = picture.metadata.frame_rate.map(|rate| rate.to_f64());
        let demands = Demands {
            format,
            rate: rate.unwrap_or(0.0),
            dpb_size: sps.profile.as_ref().map_or(0, |_| sps.dpb.max_dec_pic_buffering),
            tiles: (layout.column_bounds.len() - 1, layout.row_bounds.len() - 1),
            slices: facts.slices,
        };
        for (rule, detail) in profile.excesses(&demands) {
            faults.require(false, rule, || format!("level {} allows {detail}", level_name(profile.level_idc)));
        }
        if let Some(limits) = profile.limits(format) {
            self.check_bits(facts, limits, interval, rate, faults);
        }
        self.has_started = true;
    }

    fn check_bits(
        &mut self,
        facts: &AccessUnitFacts,
        limits: LevelLimits,
        interval: Option<f64>,
        rate: Option<f64>,
        faults: &mut Faults,
    ) {
        let seconds = interval.or(rate.map(f64::recip));
        let most = if self.has_started {
            seconds.map(|it| it * limits.least_compressed_rate)
        } else {
            Some(limits.first_picture_bits)
        };
        faults.require(most.is_none_or(|most| facts.unframed_bits <= most), "it is compressed too little", || {
            format!("it has {} bytes, and the level allows {:.0}", facts.unframed_bits / 8.0, most.unwrap_or(0.0) / 8.0)
        });
        let schedules = facts.picture.timing().map_or([None; 2], |timing| timing.schedules);
        for (kind, factor) in [LevelLimits::NAL_FACTOR, 1.0].into_iter().enumerate() {
            let bit_rate = factor * limits.bit_rate;
            let size = factor * limits.cpb_size;
            let allowed =
                || format!("the level allows {:.0} kbit/s with a buffer of {:.0} kbit", bit_rate / 1e3, size / 1e3);
            if let Some(schedule) = schedules[kind].filter(|_| facts.picture.starts_sequence) {
                let fits = schedule.bit_rate as f64 <= bit_rate + 0.5 && schedule.cpb_size as f64 <= size + 0.5;
                faults.require(fits, "the HRD asks for too much", || {
                    format!(
                        "it has {} kbit/s and {} kbit; {}",
                        schedule.bit_rate / 1000,
                        schedule.cpb_size / 1000,
                        allowed()
                    )
                });
            }
            // No delivery does better than one that keeps the largest buffer as full as it can.
            let drawn = (self.drawn[kind] - bit_rate * seconds.unwrap_or(f64::INFINITY)).max(0.0) + facts.bits[kind];
            faults.require(drawn <= size, "the bitrate is too high", allowed);
            self.drawn[kind] = drawn.min(size);
        }
    }

    fn check_reordering(&mut self, picture: &PictureInfo, faults: &mut Faults) {
        if picture.starts_sequence {
            self.latest.clear();
        }
        if picture.header.pic_output {
            let later = self.latest.iter().filter(|&&poc| poc > picture.poc).count();
            let most = picture.dpb().max_num_reorder_pics;
            faults.require(later <= most.into(), "pictures are reordered too far", || {
                format!("{later} that are shown later come before it, and the stream names {most}")
            });
            // Those with the highest counts decide.
            let place = self.latest.partition_point(|&poc| poc > picture.poc);
            self.latest.insert(place, picture.poc);
            self.latest.truncate(MAX_DPB_SIZE.into());
        }
    }
}

fn check_profile(picture: &PictureInfo, profile: &ProfileTierLevel, faults: &mut Faults) {
    let (sps, Some(features)) = (&picture.sps, profile.features()) else { return };
    let has_full_chroma =
        sps.chroma_format as u8 > ChromaFormat::Yuv420 as u8 || sps.palette_enabled || sps.act_enabled;
    let fits = sps.bit_depth <= features.bit_depth && (features.has_full_chroma || !has_full_chroma);
    faults.require(fits, "it is outside its profile", || {
        let chroma = if features.has_full_chroma { "" } else { ", 4:2:0 and no palettes" };
        format!("profile {} has up to {} bits{chroma}", profile.profile_idc, features.bit_depth)
    });
}
