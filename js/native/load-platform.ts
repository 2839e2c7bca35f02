/** The platforms that have a prebuilt binary, each with its package in `npm/`. */
export const PLATFORMS = [
  'darwin-arm64',
  'darwin-x64',
  'linux-arm64-gnu',
  'linux-arm64-musl',
  'linux-x64-gnu',
  'linux-x64-musl',
  'windows-x64',
]

/** Names the running Node's platform as binaries and platform packages do, such as `linux-x64-gnu`. */
export function currentPlatform(): string {
  // Turbopack would compare `process.platform` while it builds, and the app may run on another system.
  const { platform, arch } = process.getBuiltinModule('node:process')
  if (platform === 'linux') return `linux-${arch}-${isMusl() ? 'musl' : 'gnu'}`
  // npm refuses new packages whose names end in napi-rs's usual `win32-x64-msvc`.
  return `${platform === 'win32' ? 'windows' : platform}-${arch}`
}

/** musl is one file. Alpine names it after the loader, and Debian and Void `libc.so`; glibc's has a version. */
const MUSL = /\/ld-musl-|\/libc\.so$/m

function isMusl(): boolean {
  // Deno wants a permission for either of the other ways.
  const { Deno } = globalThis as { Deno?: { build: { env?: string } } }
  if (Deno) return Deno.build.env === 'musl'
  try {
    return MUSL.test(process.getBuiltinModule('node:fs').readFileSync('/proc/self/maps', 'latin1'))
  } catch {
    // The report works without /proc, but takes far longer.
    const report = process.report.getReport() as { header: { glibcVersionRuntime?: string } }
    return !report.header.glibcVersionRuntime
  }
}
