//! Every public path of the released libraries, one file for each crate. The compiler is the test.
//!
//! Each line becomes a function that uses the item as a program would. So a new field, variant or
//! item passes, and one that has gone or has another type does not compile.

#![allow(dead_code, irrefutable_let_patterns, clippy::ptr_arg, clippy::too_many_arguments)]

macro_rules! constants {
    ($($name:path: $type:ty;)*) => { $(const _: $type = $name;)* };
}

macro_rules! aliases {
    ($($name:ty = $type:ty;)*) => { $(const _: fn($name) -> $type = |it| it;)* };
}

macro_rules! structs {
    ($($name:ty { $($field:tt $(.$inner:ident)?: $type:ty),* })*) => {
        $(const _: fn(&$name) = |_it| { $(let _: &$type = &_it.$field $(.$inner)?;)* };)*
    };
}

macro_rules! enums {
    ($($name:ty { $($variant:ident $({ $($field:tt: $type:ty),* })?),* })*) => {
        $(const _: fn(&$name) = |it| {
            type Enum = $name;
            $(
                let _ = matches!(it, Enum::$variant { .. });
                $($(if let Enum::$variant { $field: value, .. } = it {
                    let _: &$type = value;
                })*)?
            )*
        };)*
    };
}

macro_rules! traits {
    ($($name:ty: $($bound:path),*;)*) => {
        $(const _: () = { fn check() where $($name: $bound),* {} };)*
    };
}

macro_rules! functions {
    ($($($name:ident)::+ ($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        $(const _: () = {
            fn check($($argument: $type),*) $(-> $result)? { $($name)::+($($argument),*) }
        };)*
    };
}

macro_rules! const_functions {
    ($($($name:ident)::+ ($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        $(const _: () = {
            const fn check($($argument: $type),*) $(-> $result)? { $($name)::+($($argument),*) }
        };)*
    };
}

mod abi;
mod ee936aa;
mod engine;
mod guest_tests;
mod link;
mod model;
mod report;
mod server;
mod sweep;
mod text;
mod toleoctl;
mod trace;
mod trip;
mod wire;
