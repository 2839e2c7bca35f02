//! Adds the linker flags that a Node.js addon needs.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // The addon looks Node's functions up when it is loaded. On these two systems the flags would only link it to a
    // libnode.dll that Node does not ship, or let a missing symbol pass the linker.
    let needs_no_flags = matches!(env::var("CARGO_CFG_TARGET_OS").as_deref(), Ok("macos" | "windows"));
    if env::var_os("CARGO_FEATURE_BINDING").is_some() && !needs_no_flags {
        napi_build::setup();
    }
}
