//! No code: see the manifest. Every crate names this one among its dev-dependencies.
