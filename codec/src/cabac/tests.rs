use super::*;

fn write_random(writer: &mut impl BinWriter, seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    for _ in 0..rng.usize(..3000) {
        let value = rng.u32(..5000);
        match rng.u8(..12) {
            0 => writer.bypass_bits(value << 19, 32),
            1 => writer.truncated_binary(value % 61, 60),
            2 => writer.exp_golomb(value, 3),
            3 => writer.limited_exp_golomb(value, 1, 6, 17),
            _ => writer.bin(value as usize % 8, value.is_multiple_of(7)),
        }
    }
}

#[test]
fn recorded_bins_are_read_back_and_end_where_the_data_ends() {
    for seed in 0..200 {
        let contexts = Contexts::new(seed as usize % 3, 30);
        let mut recording = Recording::default();
        let mut adapted = contexts.clone();
        write_random(&mut Recorder { recording: &mut recording, contexts: &mut adapted }, seed);
        let mut writer = Writer::new(contexts.clone());
        recording.replay(&mut writer);
        let data = writer.finish();

        let mut reader = Reader::new(&data, contexts);
        let mut rng = fastrand::Rng::with_seed(seed);
        for _ in 0..rng.usize(..3000) {
            let value = rng.u32(..5000);
            match rng.u8(..12) {
                0 => assert_eq!(reader.bypass_bits(32), value << 19),
                1 => assert_eq!(reader.truncated_binary(60), value % 61),
                2 => assert_eq!(reader.exp_golomb(3), value),
                3 => assert_eq!(reader.limited_exp_golomb(1, 6, 17), value),
                _ => assert_eq!(reader.bin(value as usize % 8), value.is_multiple_of(7)),
            }
        }
        assert!(reader.terminate());
        assert_eq!(reader.engine.position(), data.len());
        assert_eq!(reader.contexts, adapted);
    }
}

#[test]
fn the_estimate_is_near_the_real_size() {
    let mut warm = Writer::new(Contexts::new(0, 30));
    (0..20).for_each(|seed| write_random(&mut warm, seed));
    let mut writer = Writer::new(warm.contexts.clone());
    (20..30).for_each(|seed| write_random(&mut writer, seed));
    let estimate = Costs::new(&warm.contexts).count(|bins| (20..30).for_each(|seed| write_random(bins, seed)));
    assert!((estimate / (8 * writer.finish().len()) as f32 - 1.0).abs() < 0.02);
}

#[test]
fn every_element_has_four_rows_of_one_length() {
    assert!(ctx::INITIAL.iter().all(|rows| rows.iter().all(|row| row.len() == rows[0].len())));
}
