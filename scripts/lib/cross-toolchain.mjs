// What it takes to build for another system: zig as C compiler and linker, and a Rust that has the target.
import fs from 'node:fs'
import path from 'node:path'
import { openDebian } from './debian.mjs'
import { run } from './run.mjs'
import { ensureSystemPackages } from './system.mjs'
import { pythonTools, toolFolder } from './tools.mjs'

const ZIG = ['ziglang==0.15.2', 'cargo-zigbuild==0.24.1']

/** Debian replaces these as Rust moves on, and keeps no old ones, so their versions are not fixed. */
const RUST = ['rustc-web', 'rust-web-src', 'libstd-rust-web-dev']

/** Returns zig's folder, and the environment for `cargo zigbuild`. */
export async function installZig() {
  await ensureSystemPackages('python3-venv')
  const venv = await pythonTools('zig', ZIG)
  const { stdout } = await run(path.join(venv, 'bin', 'python'), ['-c', 'import ziglang; print(ziglang.__path__[0])'])
  const dir = stdout.trim()
  const env = {
    PATH: [path.join(venv, 'bin'), process.env.PATH].join(path.delimiter),
    // Otherwise each C file starts Python several times.
    CARGO_ZIGBUILD_ZIG_COMMAND: path.join(dir, 'zig'),
    CARGO_ZIGBUILD_CACHE_DIR: path.join(venv, 'wrappers'),
    ZIG_GLOBAL_CACHE_DIR: path.join(venv, 'cache'),
    ZIG_LOCAL_CACHE_DIR: path.join(venv, 'cache'),
    // zig writes debug information unasked, which takes time and is then stripped.
    TARGET_CFLAGS: '-g0',
  }
  return { dir, env }
}

/** Whether the Rust on the PATH has a standard library for `target`, as after `rustup target add`. */
export async function hasRustFor(target) {
  const answer = await run('rustc', ['--print', 'target-libdir', '--target', target]).catch(() => undefined)
  return answer !== undefined && fs.existsSync(answer.stdout.trim())
}

/** Debian's Rust, with the LLVM and the linker that go with it. */
async function installDebianRust() {
  await ensureSystemPackages('libedit2', 'libxml2', 'libz3-4')
  return toolFolder('rust', RUST, async (dir) => {
    const apt = await openDebian('bookworm')
    const library = await apt.dependencyOf('libstd-rust-web-dev', /libstd-rust-web-[\d.]+/)
    const llvm = await apt.dependencyOf(library, /libllvm\d+/)
    await apt.unpack([...RUST, library, llvm, llvm.replace('libllvm', 'lld-')], dir)
  })
}

/** Returns what makes cargo compile the standard library from source, which works for any target. */
export async function installRustSource() {
  const root = await installDebianRust()
  return {
    source: root,
    args: ['-Zbuild-std=std,panic_unwind'],
    env: { RUSTC: launcher(root, 'rustc', 'rustc'), RUSTC_BOOTSTRAP: '1' },
  }
}

/** Returns the path of LLVM's linker for macOS. */
export async function installMacLinker() {
  const root = await installDebianRust()
  const program = fs.readdirSync(path.join(root, 'usr', 'bin')).find((name) => name.startsWith('ld64.lld'))
  return launcher(root, 'ld64.lld', program)
}

/** Writes a script that starts an unpacked program with its unpacked libraries. */
function launcher(root, name, program) {
  const file = path.join(root, name)
  const script = `#!/bin/sh
usr=$(dirname "$0")/usr
LD_LIBRARY_PATH=$usr/lib/$(uname -m)-linux-gnu\${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH} exec "$usr/bin/${program}" "$@"
`
  if (!fs.existsSync(file)) fs.writeFileSync(file, script, { mode: 0o755 })
  return file
}
