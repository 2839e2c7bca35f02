// Standalone output and serverless functions hold only the files that Next's tracers see the code use. This module is
// there to be seen; nothing calls it.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'

/** webpack compiles this name to Node's own `require`. */
declare const __non_webpack_require__: NodeJS.Require

/** Not part of the API. */
export function mentionBinaries(platform: string): void {
  readFileSync(join(__dirname, `../../gatehouse.${platform}.node`))
  // npm and pnpm both put a platform package beside this one.
  readFileSync(join(__dirname, '../../../next-gatehouse-darwin-arm64/gatehouse.darwin-arm64.node'))
  readFileSync(join(__dirname, '../../../next-gatehouse-darwin-x64/gatehouse.darwin-x64.node'))
  readFileSync(join(__dirname, '../../../next-gatehouse-linux-arm64-gnu/gatehouse.linux-arm64-gnu.node'))
  readFileSync(join(__dirname, '../../../next-gatehouse-linux-arm64-musl/gatehouse.linux-arm64-musl.node'))
  readFileSync(join(__dirname, '../../../next-gatehouse-linux-x64-gnu/gatehouse.linux-x64-gnu.node'))
  readFileSync(join(__dirname, '../../../next-gatehouse-linux-x64-musl/gatehouse.linux-x64-musl.node'))
  readFileSync(join(__dirname, '../../../next-gatehouse-windows-x64/gatehouse.windows-x64.node'))
  // After webpack, the tracer reads the bundle, where `__dirname` is another folder. This leads it to the unbundled file.
  __non_webpack_require__('next-gatehouse/trace')
}
