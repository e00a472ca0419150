//! Puts coded pictures into access units.

use std::sync::Arc;

use super::job::CodedPicture;
use super::parameter_sets;
use super::settings::Settings;
use super::structure::Slot;
use crate::bitstream::{NalHeader, NalType, write_nal};
use crate::picture::Frame;
use crate::syntax::{FrameField, HashKind, PictureHash, Pps, Sei, Sps};
use crate::{Result, Scan};

/// What all pictures share.
pub struct Stream {
    pub settings: Arc<Settings>,
    pub sps: Arc<Sps>,
    pub pps: Arc<Pps>,
    /// The parameter sets as NAL units.
    pub headers: Vec<u8>,
    /// The same for [`Settings::screen`].
    screen: Option<Arc<Stream>>,
    /// The parameter sets of both.
    pub all_headers: Vec<u8>,
}

impl Stream {
    pub fn new(settings: Arc<Settings>) -> Result<Self> {
        let mut stream = Self::alone(settings)?;
        if let Some(mut screen) = stream.settings.screen.clone().map(Self::alone).transpose()? {
            stream.all_headers.extend(&screen.headers);
            screen.all_headers = stream.all_headers.clone();
            stream.screen = Some(Arc::new(screen));
        }
        Ok(stream)
    }

    fn alone(settings: Arc<Settings>) -> Result<Self> {
        let (mut sps, mut headers) = (parameter_sets::sps(&settings), Vec::new());
        write_nal(&mut headers, NalHeader::new(NalType::SPS, 0, settings.extended), &[&sps.write()?]);
        let mut pps = parameter_sets::pps(&settings, &sps);
        write_nal(&mut headers, NalHeader::new(NalType::PPS, 0, settings.extended), &[&pps.write(&sps)?]);
        Ok(Self {
            settings,
            sps: Arc::new(sps),
            pps: Arc::new(pps),
            all_headers: headers.clone(),
            headers,
            screen: None,
        })
    }

    /// The one that goes with a picture's settings.
    pub fn variant(self: &Arc<Self>, settings: &Settings) -> Arc<Self> {
        self.screen.as_ref().filter(|_| settings.tools.screen).unwrap_or(self).clone()
    }

    /// A keyframe repeats all that a decoder needs to start there.
    pub fn access_unit(&self, slot: &Slot, mut coded: CodedPicture, reconstruction: &Frame) -> Result<Vec<u8>> {
        let (metadata, keyframe) = (&self.settings.metadata, slot.is_entry);
        // Muxers take a track's parameter sets from its first picture, and chunks of other content may be joined on.
        let headers = if slot.index == 0 { &self.all_headers } else { &self.headers };
        let mut unit = if keyframe { headers.clone() } else { Vec::new() };
        let header = |kind| NalHeader::new(kind, slot.temporal_layer, self.settings.extended);
        let mut append = |kind, parts: &[&[u8]]| write_nal(&mut unit, header(kind), parts);
        let interlaced = metadata.scan != Scan::Progressive;
        let messages = [
            metadata.mastering_display.filter(|_| keyframe).map(Sei::MasteringDisplay),
            metadata.content_light.filter(|_| keyframe).map(Sei::ContentLight),
            interlaced.then_some(Sei::FrameField(FrameField { scan: metadata.scan, bottom_field: false })),
        ];
        for mut message in messages.into_iter().flatten() {
            append(NalType::PREFIX_SEI, &[&message.write()?]);
        }
        if let Some(aps) = &mut coded.aps {
            append(NalType::PREFIX_APS, &[&aps.write()?]);
        }
        let header = coded.slice_header.write(nal_type(slot), &self.sps, &self.pps, &mut coded.picture_header)?;
        append(nal_type(slot), &[&header, &coded.data]);
        if self.settings.hash {
            append(NalType::SUFFIX_SEI, &[&Sei::PictureHash(PictureHash::of(HashKind::Md5, reconstruction)).write()?]);
        }
        Ok(unit)
    }
}

pub fn nal_type(slot: &Slot) -> NalType {
    match (slot.is_keyframe(), slot.is_entry) {
        (true, _) => NalType::IDR_N_LP,
        (false, true) => NalType::GDR,
        (false, false) => NalType::TRAIL,
    }
}
