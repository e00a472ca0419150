//! Data in, pictures out.

use r266::{Configuration, DecoderOptions, Framing, Stamp};
use wasm_bindgen::prelude::*;

use crate::Fault;
use crate::picture::Picture;

/// That of level 6.2, which is 8K. Larger pictures would not fit WebAssembly's 4 GiB with their references.
const MOST_SAMPLES: u64 = 35_651_584;

#[wasm_bindgen]
pub struct Decoder {
    decoder: r266::Decoder,
    framing: Framing,
}

#[wasm_bindgen]
impl Decoder {
    /// `description` is a `VvcDecoderConfigurationRecord`, or else Annex B, which may be empty.
    #[wasm_bindgen(constructor)]
    pub fn new(description: &[u8], film_grain: bool, blocks: bool) -> Result<Self, Fault> {
        let mut options = DecoderOptions::default();
        options.pictures_in_flight = 1;
        options.film_grain = film_grain;
        options.blocks = blocks;
        options.limits.max_picture_samples = MOST_SAMPLES;
        let configuration = Configuration::read(description)?;
        let mut decoder = r266::Decoder::new(&options)?;
        decoder.send(&configuration.parameter_sets, Stamp::default())?;
        Ok(Self { decoder, framing: configuration.framing })
    }

    /// Pictures that start in `data` get the label. Annex B may be cut anywhere.
    pub fn send(&mut self, data: &[u8], label: u32) -> Result<(), Fault> {
        Ok(self.decoder.send(&self.framing.to_annex_b(data)?, Stamp { pts: None, opaque: label.into() })?)
    }

    #[wasm_bindgen(js_name = endAccessUnit)]
    pub fn end_access_unit(&mut self) {
        self.decoder.end_access_unit();
    }

    /// Ends the stream. Parameter sets stay.
    pub fn drain(&mut self) {
        self.decoder.drain();
    }

    /// Decodes up to the next picture, or gives none if more data is needed.
    pub fn receive(&mut self) -> Result<Option<Picture>, Fault> {
        Ok(self.decoder.receive()?.map(Picture::from))
    }
}
