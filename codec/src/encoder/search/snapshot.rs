//! What trying one way to code a node destroys, and the next way needs.
//!
//! Trials write their modes, motion and samples where later blocks look for their neighbours. A snapshot puts back
//! those of the winner, or those from before.

use std::ops::Range;

use super::FrameData;
use crate::block::BlockInfo;
use crate::inter::SavedMotion;
use crate::partition::Node;
use crate::picture::{Area, Grid, Lease, Sample};

/// A node's part of the frontiers, and of the reconstruction. Each is saved and restored by itself.
#[derive(Default)]
pub struct Snapshot {
    blocks: Vec<BlockInfo>,
    motion: SavedMotion,
    /// Plane after plane.
    samples: Vec<Sample>,
}

/// Each of `planes`, with the node's part of it.
fn blocks<'a>(
    frame_data: &'a FrameData,
    node: &Node,
    planes: Range<usize>,
) -> impl Iterator<Item = (&'a Grid<Sample>, Area)> {
    let area = node.area.intersect(frame_data.rules.picture);
    planes.map(move |plane| (&frame_data.frame().planes[plane], area.in_plane(frame_data.rules.chroma, plane)))
}

impl Snapshot {
    #[inline]
    pub fn save_frontiers(&mut self, frame_data: &FrameData, node: &Node) {
        frame_data.blocks.of_tree(node.tree).save(node.area, &mut self.blocks);
        if frame_data.has_vectors() {
            frame_data.motion.save(node.area, &mut self.motion);
        }
    }

    #[inline]
    pub fn restore_frontiers(&self, frame_data: &FrameData, node: &Node) {
        frame_data.blocks.of_tree(node.tree).restore(node.area, &self.blocks);
        if frame_data.has_vectors() {
            frame_data.motion.restore(node.area, &self.motion);
        }
    }

    pub fn save_samples(&mut self, frame_data: &FrameData, node: &Node, planes: Range<usize>) {
        self.samples.clear();
        for (plane, block) in blocks(frame_data, node, planes) {
            plane.view(block).rows().for_each(|row| self.samples.extend_from_slice(row));
        }
    }

    pub fn restore_samples(&self, frame_data: &FrameData, node: &Node, planes: Range<usize>, lease: &mut Lease) {
        let mut rest = &self.samples[..];
        for (plane, block) in blocks(frame_data, node, planes) {
            let rows = rest.chunks_exact(block.width as usize);
            lease.write(plane, block).rows_mut().zip(rows).for_each(|(to, from)| to.copy_from_slice(from));
            rest = &rest[block.samples() as usize..];
        }
    }
}

/// Snapshots that are not in use, kept for their memory.
#[derive(Default)]
pub struct Snapshots(Vec<Snapshot>);

impl Snapshots {
    /// One with the node's frontiers.
    #[inline]
    pub fn take(&mut self, frame_data: &FrameData, node: &Node) -> Snapshot {
        let mut snapshot = self.0.pop().unwrap_or_default();
        snapshot.save_frontiers(frame_data, node);
        snapshot
    }

    /// One with the frontiers and all samples of a node that is coded.
    pub fn take_coded(&mut self, frame_data: &FrameData, node: &Node) -> Snapshot {
        let mut snapshot = self.take(frame_data, node);
        snapshot.save_samples(frame_data, node, 0..frame_data.rules.chroma.planes());
        snapshot
    }

    /// Puts back what [`Self::take_coded`] saved.
    pub fn restore_coded(&mut self, snapshot: Snapshot, frame_data: &FrameData, node: &Node, lease: &mut Lease) {
        snapshot.restore_frontiers(frame_data, node);
        snapshot.restore_samples(frame_data, node, 0..frame_data.rules.chroma.planes(), lease);
        self.give(snapshot);
    }

    #[inline]
    pub fn give(&mut self, snapshot: Snapshot) {
        self.0.push(snapshot);
    }
}
