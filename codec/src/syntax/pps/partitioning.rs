//! The part of the PPS that lays out subpictures, tiles and slices (H.266 7.3.2.5 and 6.5.1).

use super::Pps;
use crate::Result;
use crate::base::Area;
use crate::syntax::{Coder, MAX_SLICES, PictureLayout, Sps, covers_once};

impl Pps {
    pub(super) fn code_partitioning(&mut self, c: &mut Coder, sps: &Sps) -> Result<()> {
        self.no_pic_partition = c.flag(self.no_pic_partition);
        let divisible = !self.no_pic_partition && self.size() == sps.max_size();
        c.require(divisible || sps.subpics.len() <= 1, "it does not fit the subpictures of its SPS");
        c.check()?;
        let whole = PictureLayout::whole(self.pic_width, self.pic_height, sps.log2_ctu_size);
        let given = std::mem::replace(&mut self.layout, whole);
        self.code_subpicture_ids(c, sps, &given);
        if self.no_pic_partition {
            (self.rect_slice, self.single_slice_per_subpic) = (true, true);
            (self.loop_filter_across_tiles_enabled, self.loop_filter_across_slices_enabled) = (false, false);
            return Ok(());
        }

        let log2_ctu_size = c.u("pps_log2_ctu_size", 2, sps.log2_ctu_size, 5..=7);
        c.require(log2_ctu_size == sps.log2_ctu_size, "its CTU size differs from that of its SPS");
        let layout = &mut self.layout;
        let (columns, rows) = (explicit_sizes(&given.column_bounds), explicit_sizes(&given.row_bounds));
        let column_count = c.ue("pps_num_exp_tile_columns", columns.len() as i32, 1..=layout.width_in_ctus);
        let row_count = c.ue("pps_num_exp_tile_rows", rows.len() as i32, 1..=layout.height_in_ctus);
        layout.column_bounds = code_bounds(c, &columns, column_count, layout.width_in_ctus);
        layout.row_bounds = code_bounds(c, &rows, row_count, layout.height_in_ctus);

        let tiled = layout.tile_count() > 1;
        self.loop_filter_across_tiles_enabled = tiled && c.flag(self.loop_filter_across_tiles_enabled);
        self.rect_slice = !tiled || c.flag(self.rect_slice);
        self.single_slice_per_subpic = self.rect_slice && c.flag(self.single_slice_per_subpic);
        layout.slices = match (self.rect_slice, self.single_slice_per_subpic) {
            (false, _) => Vec::new(),
            (true, true) => layout.subpics.iter().map(|subpic| subpic.ctus).collect(),
            (true, false) => code_slices(c, layout, &given.slices),
        };
        let several = self.single_slice_per_subpic || layout.slices.len() != 1;
        self.loop_filter_across_slices_enabled = several && c.flag(self.loop_filter_across_slices_enabled);
        c.check()?;
        let valid = if self.rect_slice { slices_are_valid(layout) } else { layout.subpics.len() == 1 };
        c.require(valid, "the slices do not divide the tiles and subpictures");
        c.check()
    }

    fn code_subpicture_ids(&mut self, c: &mut Coder, sps: &Sps, given: &PictureLayout) {
        let subpics = &mut self.layout.subpics;
        match sps.subpics[..] {
            [] => {}
            [only] => subpics[0].id = only.id,
            _ => subpics.clone_from(&sps.subpics),
        }
        if c.flag(sps.subpic_id_mapping_explicitly_signalled && !sps.subpic_id_mapping_present) {
            let count = subpics.len() as u16;
            let matches = self.no_pic_partition || c.ue("pps_num_subpics", count, 1..=MAX_SLICES) == count;
            c.require(matches, "its number of subpictures differs from that of its SPS");
            let length = c.ue("pps_subpic_id_len", sps.subpic_id_len, 1..=16);
            for (index, subpic) in subpics.iter_mut().enumerate() {
                subpic.id = c.bits(length.into(), given.subpics.get(index).map_or(0, |subpic| subpic.id));
            }
        }
    }
}

/// The sizes to send for these bounds. The last one sent repeats, and what then remains is a part too.
fn explicit_sizes(bounds: &[i32]) -> Vec<i32> {
    let mut sizes: Vec<i32> = bounds.windows(2).map(|pair| pair[1] - pair[0]).collect();
    if matches!(sizes[..], [.., before, last] if last < before) {
        sizes.pop();
    }
    while matches!(sizes[..], [.., before, last] if last == before) {
        sizes.pop();
    }
    sizes
}

/// Codes `count` sizes, and returns the bounds of the parts that they make of `total`.
fn code_bounds(c: &mut Coder, given: &[i32], count: i32, total: i32) -> Vec<i32> {
    let mut bounds = vec![0];
    let mut end = 0;
    let mut size = total;
    for index in 0..count as usize {
        size = c.ue("tile or slice size", given.get(index).copied().unwrap_or(0), 1..=total - end);
        if end < total {
            end += size;
            bounds.push(end);
        }
    }
    while end < total {
        end = (end + size).min(total);
        bounds.push(end);
    }
    bounds
}

/// Rectangular slices are sent as rectangles of tiles; a single tile may be cut into bands.
fn code_slices(c: &mut Coder, layout: &PictureLayout, given: &[Area]) -> Vec<Area> {
    let count = usize::from(c.ue("pps_num_slices_in_pic", given.len() as u16, 1..=MAX_SLICES));
    let with_deltas = count > 2 && c.flag(true);
    let (columns, rows) = (layout.tile_columns() as i32, layout.tile_rows() as i32);
    let tile_at = |x, y| layout.tile_index(x, y) as i32;
    let mut slices = Vec::new();
    let mut tile = 0;
    let mut height = 1;
    while slices.len() < count && c.require(tile < columns * rows, "a slice starts outside the picture") {
        let (x, y) = (tile % columns, tile / columns);
        let first = layout.tile(tile as usize);
        let mut width = columns - x;
        let last = slices.len() == count - 1;
        if last {
            height = rows - y;
        } else {
            let end = given.get(slices.len()).map_or(tile, |slice| tile_at(slice.right() - 1, slice.bottom() - 1));
            if width > 1 {
                width = c.ue("pps_slice_width_in_tiles", end % columns - x + 1, 1..=width);
            }
            if y == rows - 1 {
                height = 1;
            } else if with_deltas || x == 0 {
                height = c.ue("pps_slice_height_in_tiles", end / columns - y + 1, 1..=rows - y);
            }
        }
        if !last && (width, height) == (1, 1) && first.height > 1 {
            code_bands(c, first, given, &mut slices);
        } else if c.require(y + height <= rows, "a slice ends outside the picture") {
            let (right, bottom) =
                (layout.column_bounds[(x + width) as usize], layout.row_bounds[(y + height) as usize]);
            slices.push(Area::new(first.x, first.y, right - first.x, bottom - first.y));
        } else {
            break;
        }
        if with_deltas && slices.len() < count {
            let next = given.get(slices.len()).map_or(0, |slice| tile_at(slice.x, slice.y));
            tile = c.delta("SliceTopLeftTileIdx", tile, next, 0..=columns * rows - 1);
        } else {
            tile += width + if x + width == columns { (height - 1) * columns } else { 0 };
        }
    }
    c.require(slices.len() == count, "it has more slices than it declares");
    slices
}

fn code_bands(c: &mut Coder, tile: Area, given: &[Area], slices: &mut Vec<Area>) {
    let bands = given.iter().skip(slices.len()).take_while(|slice| tile.contains(slice.x, slice.y));
    let bounds: Vec<i32> = [tile.y].into_iter().chain(bands.map(|band| band.bottom())).collect();
    let sizes = if bounds.len() > 2 { explicit_sizes(&bounds) } else { Vec::new() };
    let count = c.ue("pps_num_exp_slices_in_tile", sizes.len() as i32, 0..=tile.height - 1);
    let bounds = code_bounds(c, &sizes, count, tile.height);
    slices.extend(bounds.windows(2).map(|pair| Area::new(tile.x, tile.y + pair[0], tile.width, pair[1] - pair[0])));
}

/// Each slice lies in one subpicture, and is either whole tiles or whole rows of one tile.
fn slices_are_valid(layout: &PictureLayout) -> bool {
    let is_valid = |&slice: &Area| {
        let first = layout.tile(layout.tile_index(slice.x, slice.y));
        let last = layout.tile(layout.tile_index(slice.right() - 1, slice.bottom() - 1));
        let whole_rows = slice.x == first.x && slice.right() == last.right();
        let whole_columns = slice.y == first.y && slice.bottom() == last.bottom();
        whole_rows
            && (whole_columns || first == last)
            && layout.subpics.iter().any(|subpic| slice.intersect(subpic.ctus) == slice)
    };
    covers_once(layout.area(), layout.slices.iter().copied()) && layout.slices.iter().all(is_valid)
}
