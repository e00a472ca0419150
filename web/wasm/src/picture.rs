//! A decoded picture, and what the stream says about it.

use r266::{BlockMode, Ratio, Scan};
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
pub struct Picture(pub(crate) r266::Picture);

impl From<r266::Picture> for Picture {
    fn from(picture: r266::Picture) -> Self {
        Self(picture)
    }
}

#[wasm_bindgen]
impl Picture {
    /// That of the data in which it began.
    #[wasm_bindgen(getter)]
    pub fn label(&self) -> u32 {
        self.0.stamp.opaque as u32
    }

    #[wasm_bindgen(getter)]
    pub fn width(&self) -> u32 {
        self.0.format().width
    }

    #[wasm_bindgen(getter)]
    pub fn height(&self) -> u32 {
        self.0.format().height
    }

    /// The width of a sample over its height. The rows of a single field are twice as high.
    #[wasm_bindgen(getter)]
    pub fn aspect(&self) -> f64 {
        let rows = if self.0.metadata.scan == Scan::SeparateFields { 2.0 } else { 1.0 };
        self.0.metadata.aspect.map_or(1.0, Ratio::to_f64) / rows
    }

    /// The primaries, transfer, matrix and full-range flag of H.273.
    pub fn colour(&self) -> Vec<u8> {
        let colour = self.0.metadata.colour;
        vec![colour.primaries, colour.transfer, colour.matrix, colour.full_range.into()]
    }

    /// Five numbers for each block: x, y, width, height and mode. `player/blocks.ts` has the modes in this order.
    pub fn blocks(&self) -> Vec<u16> {
        use BlockMode::{BlockCopy, Inter, Intra, Palette, Skip, String};
        let modes = [Intra, Inter, Skip, Palette, BlockCopy, String];
        let numbers = self.0.blocks().into_iter().flat_map(|block| {
            let mode = modes.iter().position(|&mode| mode == block.mode).unwrap_or(modes.len());
            [block.x, block.y, block.width, block.height, mode as u32]
        });
        numbers.map(|number| number as u16).collect()
    }
}
