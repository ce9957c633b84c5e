//! SQL means what the standard says, in `sql`, a `<Query>` and a `<Map>`.

mod asking;
mod generator;
mod random;
mod standard;
