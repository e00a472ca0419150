//! `r266 inspect`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Arg, ArgMatches, Command, value_parser};
use r266::{Block, Picture};

use crate::blocks::{Coverage, MODES};
use crate::container::StreamFile;
use crate::decode::{decoder_arguments, decoder_options, for_each_picture};
use crate::files::Output;
use crate::report::{self, Faults, count};

type Rgb = [u8; 3];

/// How much of a mode's colour is mixed into a block, and into its outline, in 256ths.
const TINT: u32 = 56;
const OUTLINE: u32 = 220;

/// Keeps the canvas, three bytes a pixel, below a gigabyte.
const MOST_PIXELS: usize = 1 << 28;

pub fn command() -> Command {
    let number = |name, default| Arg::new(name).long(name).value_name("N").default_value(default);
    Command::new("inspect")
        .about("Draws a picture with its blocks, coloured by mode")
        .args_override_self(true)
        .args(crate::input_arguments(crate::STREAM_HELP))
        .arg(crate::output_argument("The PNG image; - is a pipe").required(true))
        .arg(number("picture", "0").value_parser(value_parser!(u64)).help("The picture, from 0 in output order"))
        .arg(number("zoom", "1").value_parser(value_parser!(u8).range(1..=8)).help("Pixels for each side of a sample"))
        .arg(crate::quiet_flag())
        .args(decoder_arguments())
}

pub fn run(arguments: &ArgMatches) -> Result<ExitCode> {
    let path = crate::input_path(arguments);
    let wanted: u64 = *arguments.get_one("picture").expect("it has a default");
    let zoom: u8 = *arguments.get_one("zoom").expect("it has a default");
    let mut options = decoder_options(arguments)?;
    options.blocks = true;
    let input = StreamFile::open(path)?;
    let mut output = Output::new(arguments.get_one::<PathBuf>("output").expect("clap requires it"), path, &[])?;

    let faults = Faults::default();
    let mut pictures = 0;
    let mut found = None;
    for_each_picture(input, &options, &faults, |picture, _| {
        found = (pictures == wanted).then_some(picture);
        pictures += 1;
        Ok(found.is_none())
    })?;
    let picture = found.with_context(|| {
        format!("there is no picture {wanted}: {} has {}, counted from 0", path.display(), count(pictures, "picture"))
    })?;

    let mut canvas = Canvas::new(&picture, zoom.into())?;
    let blocks = picture.blocks();
    blocks.iter().for_each(|block| canvas.draw(block));
    output.write(&canvas.png()?)?;
    if !arguments.get_flag("quiet") {
        report::say(legend(&blocks));
    }
    faults.conclude(path)
}

fn legend(blocks: &[Block]) -> String {
    let mut coverage = Coverage::default();
    coverage.add(blocks);
    let used = MODES.iter().zip(coverage.mode_shares()).filter(|(_, share)| *share > 0.0);
    let entries = used
        .map(|((_, name, colour, _), share)| format!("; {} ({colour}) {:.1} %", name.replace('_', " "), 100.0 * share));
    count(blocks.len() as u64, "block") + &entries.collect::<String>()
}

struct Canvas {
    pixels: Vec<Rgb>,
    width: usize,
    zoom: usize,
}

impl Canvas {
    fn new(picture: &Picture, zoom: usize) -> Result<Self> {
        let format = picture.format();
        let planes = picture.planes().collect::<Vec<_>>();
        let (width, height) = (zoom * format.width as usize, zoom * format.height as usize);
        anyhow::ensure!(width * height <= MOST_PIXELS, "an image of {width}x{height} is too large; lower --zoom");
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

    /// Tints a block and draws its top and left edges. Its neighbours draw the others.
    fn draw(&mut self, block: &Block) {
        let colour = MODES.iter().find(|mode| mode.0 == block.mode).map_or([255; 3], |mode| mode.3);
        let [x, y, width, height] = [block.x, block.y, block.width, block.height].map(|side| self.zoom * side as usize);
        for (row, pixels) in self.pixels.chunks_mut(self.width).skip(y).take(height).enumerate() {
            for (column, pixel) in pixels[x..x + width].iter_mut().enumerate() {
                let weight = if row == 0 || column == 0 { OUTLINE } else { TINT };
                for (own, other) in pixel.iter_mut().zip(colour) {
                    *own = ((u32::from(*own) * (256 - weight) + u32::from(other) * weight) / 256) as u8;
                }
            }
        }
    }

    fn png(&self) -> Result<Vec<u8>> {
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
