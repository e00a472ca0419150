//! Declares the settings of a search from a table with one row for each setting and one column for each level.

macro_rules! effort_table {
    (struct $table:ident; $($(#[$doc:meta])* $name:ident: $type:ty = $values:expr;)*) => {
        #[derive(Clone, Copy, Debug)]
        pub struct $table {
            $($(#[$doc])* pub $name: $type,)*
        }

        impl $table {
            pub fn of_level(level: u8) -> Self {
                Self { $($name: $values[usize::from(level)],)* }
            }
        }
    };
}
pub(super) use effort_table;
