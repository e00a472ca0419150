//! A picture's samples, laid out for a `VideoFrame`.

use r266::{ChromaFormat, Plane};
use wasm_bindgen::prelude::*;

use crate::picture::Picture;

/// Planes without padding, which JavaScript reads in place. One buffer serves all pictures.
#[wasm_bindgen]
#[derive(Default)]
pub struct Pixels {
    bytes: Vec<u8>,
}

#[wasm_bindgen]
impl Pixels {
    #[wasm_bindgen(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    #[wasm_bindgen(getter)]
    pub fn address(&self) -> *const u8 {
        self.bytes.as_ptr()
    }

    #[wasm_bindgen(getter)]
    pub fn length(&self) -> usize {
        self.bytes.len()
    }

    /// Takes the bytes that `r266 decode --md5` sums.
    #[wasm_bindgen(js_name = takeRaw)]
    pub fn take_raw(&mut self, picture: &Picture) {
        self.bytes.clear();
        picture.0.append_raw(&mut self.bytes);
    }

    /// Takes the picture in the nearest `VideoPixelFormat`, and names that. Every browser has the `basic` formats,
    /// which are 8-bit 4:2:0 and RGB.
    pub fn take(&mut self, picture: &Picture, basic: bool) -> String {
        let format = picture.0.format();
        let planes: Vec<_> = picture.0.planes().collect();
        self.bytes.clear();
        if format.chroma == ChromaFormat::Yuv444 && picture.0.metadata.colour.is_rgb() {
            self.append_rgb(&planes, format.bit_depth, picture.0.metadata.colour.full_range);
            return "RGBX".into();
        }
        let depth = if basic { 8 } else { format.bit_depth.next_multiple_of(2) };
        let chroma = if basic || planes.len() == 1 { ChromaFormat::Yuv420 } else { format.chroma };
        for (index, &plane) in planes.iter().enumerate() {
            let (wanted, own) = (chroma.shift(index), format.chroma.shift(index));
            for row in plane.rows().step_by(1 << (wanted.1 - own.1)) {
                if wanted.0 == own.0 {
                    self.append_row(row, format.bit_depth, depth);
                } else {
                    self.append_row(&row.iter().copied().step_by(2).collect::<Vec<_>>(), format.bit_depth, depth);
                }
            }
        }
        if let [luma] = planes[..] {
            let grey = vec![128; luma.width.div_ceil(2)];
            (0..2 * luma.height.div_ceil(2)).for_each(|_| self.append_row(&grey, 8, depth));
        }
        let name = match chroma {
            ChromaFormat::Yuv422 => "I422",
            ChromaFormat::Yuv444 => "I444",
            _ => "I420",
        };
        if depth == 8 { name.into() } else { format!("{name}P{depth}") }
    }
}

impl Pixels {
    fn append_row(&mut self, row: &[u16], from_depth: u8, to_depth: u8) {
        if to_depth == 8 {
            let shift = from_depth - 8;
            self.bytes.extend(row.iter().map(|sample| ((sample + (1 << shift >> 1)) >> shift).min(255) as u8));
        } else if to_depth == from_depth {
            self.bytes.extend_from_slice(bytemuck::cast_slice(row));
        } else {
            self.bytes.extend(row.iter().flat_map(|sample| (sample << (to_depth - from_depth)).to_le_bytes()));
        }
    }

    /// A `VideoFrame` has RGB only with 8 bits of full range.
    fn append_rgb(&mut self, planes: &[Plane], depth: u8, full_range: bool) {
        let (black, range) = if full_range { (0, (1 << depth) - 1) } else { (16 << (depth - 8), 219 << (depth - 8)) };
        let level = |sample: i32| (((sample - black) * 255 + range / 2) / range).clamp(0, 255) as u8;
        let levels: Vec<_> = (0..1 << depth).map(level).collect();
        let byte = |sample: &u16| levels.get(usize::from(*sample)).copied().unwrap_or(255);
        for ((green, blue), red) in planes[0].rows().zip(planes[1].rows()).zip(planes[2].rows()) {
            let pixels = red.iter().zip(green).zip(blue);
            self.bytes.extend(pixels.flat_map(|((red, green), blue)| [byte(red), byte(green), byte(blue), 255]));
        }
    }
}
