//! Finds the access units of a bare stream, which has no container to list them.

use r266::{Parser, Ratio};
use wasm_bindgen::prelude::*;

use crate::Fault;

/// What the parser says about an access unit.
#[wasm_bindgen]
pub struct AccessUnit {
    pub offset: f64,
    pub keyframe: bool,
    #[wasm_bindgen(js_name = startsSequence)]
    pub starts_sequence: bool,
    #[wasm_bindgen(js_name = orderCount)]
    pub order_count: i32,
    pub shown: bool,
    #[wasm_bindgen(js_name = temporalId)]
    pub temporal_id: u8,
    #[wasm_bindgen(js_name = frameRate)]
    pub frame_rate: Option<f64>,
}

#[wasm_bindgen]
#[derive(Default)]
pub struct Indexer(Parser);

#[wasm_bindgen]
impl Indexer {
    #[wasm_bindgen(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    /// No data ends the stream.
    pub fn send(&mut self, data: &[u8]) -> Result<(), Fault> {
        if data.is_empty() {
            self.0.end_access_unit();
        }
        Ok(self.0.send(data)?)
    }

    pub fn receive(&mut self) -> Result<Option<AccessUnit>, Fault> {
        Ok(self.0.receive()?.map(|unit| AccessUnit {
            offset: unit.offset as f64,
            keyframe: unit.keyframe && unit.stream.is_some(),
            starts_sequence: unit.starts_sequence && unit.stream.is_some(),
            order_count: unit.order_count,
            shown: unit.shown && unit.stream.is_some(),
            temporal_id: unit.temporal_id,
            frame_rate: unit.stream.and_then(|stream| stream.metadata.frame_rate).map(Ratio::to_f64),
        }))
    }

    /// Those that the units so far have left in force, in Annex B.
    #[wasm_bindgen(js_name = parameterSets)]
    pub fn parameter_sets(&self) -> Vec<u8> {
        self.0.parameter_sets()
    }
}
