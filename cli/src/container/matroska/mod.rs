//! Reads the first H.266 track of a Matroska file (RFC 9559) in one pass, so that a live stream plays as it comes.

mod elements;
mod track;

use std::io::{BufReader, Read, Seek, SeekFrom};

use anyhow::{Context, Result, anyhow};
use mkv_element::prelude::{Block, Cluster, Element, SimpleBlock, Tracks};

use super::Take;
use crate::files::Input;
use elements::Elements;
use track::Track;

pub fn read(mut input: Input, most_bytes: u64, take: &mut Take<'_>) -> Result<()> {
    let mut elements = Elements::new(most_bytes);
    if let Some(track) = find_track(&mut elements, &mut input.reader, true)? {
        return read_blocks(elements, &mut input.reader, track, take);
    }
    // An editor moves the tracks to the end when they outgrow their place. Of a pipe, only the rest is in this file.
    let start = if input.length.is_some() { elements.position() } else { 0 };
    let mut file = BufReader::new(input.into_file()?);
    file.seek(SeekFrom::Start(start))?;
    let track = find_track(&mut elements.clone(), &mut file, false)?.context("it describes no tracks")?;
    file.seek(SeekFrom::Start(start))?;
    read_blocks(elements, &mut file, track, take)
}

fn find_track(elements: &mut Elements, reader: &mut impl Read, stops_at_cluster: bool) -> Result<Option<Track>> {
    while let Some(id) = elements.next(reader)? {
        match id {
            Tracks::ID => return Track::find(&elements.body(reader)?, elements.most_bytes).map(Some),
            Cluster::ID if stops_at_cluster => break,
            _ => {}
        }
    }
    Ok(None)
}

fn read_blocks(mut elements: Elements, reader: &mut impl Read, mut track: Track, take: &mut Take<'_>) -> Result<()> {
    while let Some(id) = elements.next(reader)? {
        match id {
            // Each segment of a chain has its own.
            Tracks::ID => track = Track::find(&elements.body(reader)?, elements.most_bytes)?,
            SimpleBlock::ID | Block::ID if !track.give(&elements.body(reader)?, take)? => break,
            _ => {}
        }
    }
    Ok(())
}

fn damaged(what: &str) -> impl Fn(mkv_element::Error) -> anyhow::Error {
    move |cause| anyhow!("{what} is damaged ({cause})")
}
