//! What the caller changes while an encoder is open, and what that asks of the next picture.

use crate::encoder::{Controls, Hrd, RateTarget, Repair, Settings};
use crate::{EncoderOptions, Error, Result};

pub struct Changes {
    options: EncoderOptions,
    /// What those come to.
    pub target: RateTarget,
    controls: Controls,
    /// What they leave undone, if they contradict each other.
    pub conflict: Option<&'static str>,
    /// For the next picture.
    lost: Vec<u64>,
    /// The index of the last picture that was asked to be a keyframe or to start a sweep.
    last_repair: u64,
}

impl Changes {
    pub fn new(settings: &Settings, options: &EncoderOptions) -> Result<Self> {
        let (target, controls) = (RateTarget::new(options)?, Controls::new(settings, options)?);
        Ok(Self { options: options.clone(), target, controls, conflict: None, lost: Vec::new(), last_repair: 0 })
    }

    /// Changes an option, or else nothing.
    pub fn set(&mut self, settings: &Settings, name: &str, value: &str) -> Result<()> {
        let mut options = self.options.clone();
        let spelling = EncoderOptions::find(name).map_or(name, |option| option.name);
        if let Some(cause) = obstacle(&options, spelling) {
            return Err(Error::InvalidOption(format!("{name} cannot change{cause}")));
        }
        if matches!(spelling, "crf" | "bitrate") {
            (options.crf, options.bitrate) = (None, None);
        }
        options.set(name, value)?;
        let (reconciled, conflict) = reconcile(options.clone());
        (self.target, self.controls) = (RateTarget::new(&reconciled)?, Controls::new(settings, &options)?);
        (self.options, self.conflict) = (options, conflict);
        Ok(())
    }

    pub fn lose(&mut self, index: u64) {
        if !self.lost.contains(&index) {
            self.lost.push(index);
        }
    }

    /// For the picture with this index, which the caller may have `forced` to be a keyframe.
    pub fn controls(&mut self, index: u64, forced: bool) -> Controls {
        let options = &self.options;
        let mut lost = std::mem::take(&mut self.lost);
        let mut is_damaged = false;
        if options.loss_recovery.is_none() {
            is_damaged = lost.drain(..).any(|lost| lost >= self.last_repair);
        }
        let keyframe = forced && !options.sweep_on_request || is_damaged && !options.intra_refresh;
        let sweep = (forced || is_damaged) && !keyframe;
        if keyframe || sweep {
            self.last_repair = index;
        }
        Controls { repair: Repair { keyframe, sweep, lost }, ..self.controls.clone() }
    }
}

/// Why an option cannot change, as the end of a sentence.
fn obstacle(options: &EncoderOptions, name: &str) -> Option<&'static str> {
    const NAMED: &str = ", since the HRD parameters name it";
    match name {
        "crf" | "qp" | "bitrate" | "vbv-maxrate" | "vbv-bufsize" | "qp-min" | "qp-max" if options.lossless => {
            Some(" in a lossless stream")
        }
        "fps" | "vbv-maxrate" | "vbv-bufsize" if options.hrd.is_some() => Some(NAMED),
        "crf" | "bitrate" if options.hrd == Some(Hrd::Constant) => Some(NAMED),
        "crf" | "bitrate" | "vbv-maxrate" | "vbv-bufsize" if options.qp.is_some() => {
            Some(" while encoding at a fixed qp")
        }
        "fps" | "keyint" if options.pass.is_some() => Some(" in one of two passes"),
        "qp" if options.qp.is_some() => None,
        "crf" | "bitrate" | "vbv-maxrate" | "vbv-bufsize" | "qp-min" | "qp-max" | "fps" | "keyint" => None,
        _ => Some(" while encoding"),
    }
}

/// The bitrate and the buffer change in several calls, and in any order. So that no picture has to be refused, the
/// states in between have a meaning too.
fn reconcile(mut options: EncoderOptions) -> (EncoderOptions, Option<&'static str>) {
    let conflict = match (options.vbv_maxrate, options.vbv_bufsize) {
        _ if options.hrd == Some(Hrd::Constant) => None,
        (Some(_), None) | (None, Some(_)) => {
            (options.vbv_maxrate, options.vbv_bufsize) = (None, None);
            Some("vbv-maxrate and vbv-bufsize need each other; there is no limit until both are given")
        }
        (most @ Some(_), _) if options.bitrate > most => {
            options.bitrate = most;
            Some("bitrate is above vbv-maxrate, and is held to that")
        }
        _ => None,
    };
    (options, conflict)
}
