//! A picture as 8-bit RGB, and as a PNG file.

use anyhow::Result;
use r266::Picture;

pub type Rgb = [u8; 3];

/// Keeps an image, three bytes a pixel, below a gigabyte.
const MOST_PIXELS: usize = 1 << 28;

/// Players take video that names no matrix for BT.601 up to this height, and else for BT.709.
const MOST_SD_LINES: u32 = 576;

pub struct Image {
    pub pixels: Vec<Rgb>,
    pub width: usize,
    /// Pixels for each side of a sample.
    pub zoom: usize,
}

impl Image {
    pub fn new(picture: &Picture, zoom: usize) -> Result<Self> {
        let format = picture.format();
        let planes = picture.planes().collect::<Vec<_>>();
        let (width, height) = (zoom * format.width as usize, zoom * format.height as usize);
        anyhow::ensure!(width * height <= MOST_PIXELS, "an image of {width}x{height} is too large");
        let convert = converter(picture);
        let pixel = |index: usize| {
            let sample = |plane: &r266::Plane| {
                let (x, y) = (index % width * plane.width / width, index / width * plane.height / height);
                plane.samples[y * plane.stride + x]
            };
            convert([0, 1, 2].map(|plane| planes.get(plane).map_or(1 << (format.bit_depth - 1), sample)))
        };
        Ok(Self { pixels: (0..width * height).map(pixel).collect(), width, zoom })
    }

    pub fn png(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.width as u32, (self.pixels.len() / self.width) as u32);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(self.pixels.as_flattened())?;
        writer.finish()?;
        Ok(bytes)
    }
}

/// From a picture's samples to RGB by its matrix and range (H.273 8.3). Primaries and transfer are left as they are.
fn converter(picture: &Picture) -> impl Fn([u16; 3]) -> Rgb + use<> {
    let format = picture.format();
    let colour = picture.metadata.colour;
    let unit = f32::from(1u16 << (format.bit_depth - 8));
    let peak = ((1u32 << format.bit_depth) - 1) as f32;
    let (black, luma_range, chroma_range) =
        if colour.full_range { (0.0, peak, peak) } else { (16.0 * unit, 219.0 * unit, 224.0 * unit) };
    let is_rgb = colour.matrix == 0 && picture.planes().len() == 3;
    let (red_share, blue_share) = match colour.matrix {
        5 | 6 => (0.299, 0.114),
        2 if format.height <= MOST_SD_LINES => (0.299, 0.114),
        9 | 10 => (0.2627, 0.0593),
        _ => (0.2126, 0.0722),
    };
    move |samples| {
        let [first, second, third] = samples.map(|sample| (f32::from(sample) - black) / luma_range);
        let [_, cb, cr] = samples.map(|sample| (f32::from(sample) - 128.0 * unit) / chroma_range);
        let red = first + 2.0 * (1.0 - red_share) * cr;
        let blue = first + 2.0 * (1.0 - blue_share) * cb;
        let green = (first - red_share * red - blue_share * blue) / (1.0 - red_share - blue_share);
        if is_rgb { [third, first, second] } else { [red, green, blue] }.map(|value| (255.0 * value).round() as u8)
    }
}
