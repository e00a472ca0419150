//! What trying one way to code a node destroys, and the next way needs.

use std::ops::Range;

use super::Scene;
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
fn blocks<'a>(scene: &'a Scene, node: &Node, planes: Range<usize>) -> impl Iterator<Item = (&'a Grid<Sample>, Area)> {
    let area = node.area.intersect(scene.rules.picture);
    planes.map(move |plane| (&scene.frame().planes[plane], area.in_plane(scene.rules.chroma, plane)))
}

impl Snapshot {
    #[inline]
    pub fn save_frontiers(&mut self, scene: &Scene, node: &Node) {
        scene.blocks.of_tree(node.tree).save(node.area, &mut self.blocks);
        if scene.has_vectors() {
            scene.motion.save(node.area, &mut self.motion);
        }
    }

    #[inline]
    pub fn restore_frontiers(&self, scene: &Scene, node: &Node) {
        scene.blocks.of_tree(node.tree).restore(node.area, &self.blocks);
        if scene.has_vectors() {
            scene.motion.restore(node.area, &self.motion);
        }
    }

    pub fn save_samples(&mut self, scene: &Scene, node: &Node, planes: Range<usize>) {
        self.samples.clear();
        for (plane, block) in blocks(scene, node, planes) {
            plane.view(block).rows().for_each(|row| self.samples.extend_from_slice(row));
        }
    }

    pub fn restore_samples(&self, scene: &Scene, node: &Node, planes: Range<usize>, lease: &mut Lease) {
        let mut rest = &self.samples[..];
        for (plane, block) in blocks(scene, node, planes) {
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
    pub fn take(&mut self, scene: &Scene, node: &Node) -> Snapshot {
        let mut snapshot = self.0.pop().unwrap_or_default();
        snapshot.save_frontiers(scene, node);
        snapshot
    }

    /// One with the frontiers and all samples of a node that is coded.
    pub fn take_coded(&mut self, scene: &Scene, node: &Node) -> Snapshot {
        let mut snapshot = self.take(scene, node);
        snapshot.save_samples(scene, node, 0..scene.rules.chroma.planes());
        snapshot
    }

    /// Puts back what [`Self::take_coded`] saved.
    pub fn restore_coded(&mut self, snapshot: Snapshot, scene: &Scene, node: &Node, lease: &mut Lease) {
        snapshot.restore_frontiers(scene, node);
        snapshot.restore_samples(scene, node, 0..scene.rules.chroma.planes(), lease);
        self.give(snapshot);
    }

    #[inline]
    pub fn give(&mut self, snapshot: Snapshot) {
        self.0.push(snapshot);
    }
}
