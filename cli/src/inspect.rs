//! `r266 inspect`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Arg, ArgMatches, Command, value_parser};
use r266::Block;

use crate::blocks::{Coverage, MODES};
use crate::container::StreamFile;
use crate::decode::{decoder_arguments, decoder_options, for_each_picture};
use crate::files::Output;
use crate::image::Image;
use crate::report::{self, Faults, count};

/// How much of a mode's colour is mixed into a block, and into its outline, in 256ths.
const TINT: u32 = 56;
const OUTLINE: u32 = 220;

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
    for_each_picture(input, &options, None, &faults, |picture, _| {
        found = (pictures == wanted).then_some(picture);
        pictures += 1;
        Ok(found.is_none())
    })?;
    let picture = found.with_context(|| {
        format!("there is no picture {wanted}: {} has {}, counted from 0", path.display(), count(pictures, "picture"))
    })?;

    let mut image = Image::new(&picture, zoom.into())?;
    let blocks = picture.blocks();
    blocks.iter().for_each(|block| draw(&mut image, block));
    output.write(&image.png()?)?;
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

/// Tints a block and draws its top and left edges. Its neighbours draw the others.
fn draw(image: &mut Image, block: &Block) {
    let colour = MODES.iter().find(|mode| mode.0 == block.mode).map_or([255; 3], |mode| mode.3);
    let [x, y, width, height] = [block.x, block.y, block.width, block.height].map(|side| image.zoom * side as usize);
    for (row, pixels) in image.pixels.chunks_mut(image.width).skip(y).take(height).enumerate() {
        for (column, pixel) in pixels[x..x + width].iter_mut().enumerate() {
            let weight = if row == 0 || column == 0 { OUTLINE } else { TINT };
            for (own, other) in pixel.iter_mut().zip(colour) {
                *own = ((u32::from(*own) * (256 - weight) + u32::from(other) * weight) / 256) as u8;
            }
        }
    }
}
