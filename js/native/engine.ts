// One configuration in the addon.
import { GatehouseError } from '../errors'
import { log, logUnlimited, reportFailure, runAside } from '../report'
import { activeTrace, type Trace } from '../tracing'
import type { Config } from '../types/config'
import {
  Door,
  Mode,
  type Sender,
  Signal,
  type Command,
  type Environment,
  type FailedRequest,
  type Hook,
} from '../types/generated'
import type { Session } from '../types/shared'
import { errorOf, natively, networkedAddon, thrownByAddon, type NativeEngine } from './addon'
import { Channel, listenerFor, type OpenCall } from './channel'
import { optionsAsJson, quoteBigInt } from './options'
import type { CallHooks, CheckOptions, CommandResults, Extras, Parts, Settings, Verdict } from './protocol'
import { answerAtExit, delayExitForRefreshes } from './shutdown'

export interface EngineCall extends OpenCall {
  hooks?: CallHooks
  trace?: Trace
  /** Runs a hook in the async context of its request, where Next's `headers()` and the app's own stores work. */
  inContext?: <T>(work: () => T) => T
  transformRequest?(session: Session): Promise<unknown>
}

type Result<Name extends Command['name']> = CommandResults[Name]

const NO_REQUEST: Parts = { method: 'POST', target: '/', headers: '' }
const engines = new WeakMap<object, Engine>()

/** The engine of `config`, which is checked here, on first use. */
export function engineFor<User>(config: Config<User>): Engine {
  let engine = engines.get(config)
  if (engine) return engine
  if (typeof config !== 'object' || config === null) {
    throw new GatehouseError('misconfigured', 'The configuration is missing. Pass what `defineConfig` returned.')
  }
  engine = new Engine(config)
  engines.set(config, engine)
  return engine
}

export class Engine extends Channel<EngineCall> {
  readonly native: NativeEngine
  readonly settings: Settings
  private readonly hasRequestHooks: boolean

  constructor(readonly config: Config) {
    super()
    const { NODE_ENV, VERCEL, NETLIFY, AWS_LAMBDA_FUNCTION_NAME } = process.env
    const environment: Environment = {
      // The second form is the one that a bundler replaces with the build's own mode.
      production: NODE_ENV === 'production' || process.env.NODE_ENV === 'production',
      serverless: Boolean(VERCEL || NETLIFY || AWS_LAMBDA_FUNCTION_NAME),
      startedAt: Math.round(performance.timeOrigin),
    }
    const { Engine: Native } = networkedAddon()
    const options = optionsAsJson(config)
    this.native = natively(() => new Native(options, JSON.stringify(environment), listenerFor(new WeakRef(this))))
    this.hasRequestHooks = Boolean(
      config.getToken ?? config.getUser ?? config.rateLimit?.key ?? config.proxy?.transformRequest,
    )
    this.settings = this.commandNow({ name: 'settings' })
    delayExitForRefreshes()
    if (config.backend?.parse) answerAtExit(this)
  }

  /** Sends a request through the whole pipeline. `body` is `true` if `call` will feed it when asked. */
  start(call: EngineCall, door: Door, parts: Parts, extras: Extras | undefined, body: Uint8Array | boolean): number {
    const id = this.nextId()
    const options = call.trace ? { ...extras, traceparent: call.trace.traceparent } : extras
    natively(() => this.native.handle(id, door, pack(parts), options && JSON.stringify(options), body))
    if (this.hasRequestHooks || door === Door.Server) call.inContext = captureContext()
    this.open(id, call)
    return id
  }

  cancel(id: number): void {
    if (this.close(id)) this.native.cancel(id)
  }

  check<User = unknown>(
    mode: Mode,
    parts: Parts,
    options: CheckOptions | undefined,
    hooks: CallHooks,
  ): Verdict<User> | Promise<Verdict<User>> {
    const id = this.nextId()
    const trace = mode === Mode.Read ? undefined : activeTrace()
    const extras = trace ? { ...options, traceparent: trace.traceparent } : options
    let verdict: string | null
    try {
      verdict = this.native.check(id, mode, pack(parts), extras && JSON.stringify(extras))
    } catch (thrown) {
      throw thrownByAddon(thrown)
    }
    return verdict === null
      ? this.later(id, { hooks, trace, inContext: captureContext() })
      : (JSON.parse(verdict) as Verdict<User>)
  }

  async command<Name extends Command['name']>(
    command: Command & { name: Name },
    parts: Parts = NO_REQUEST,
    hooks?: CallHooks & { unconfirmed?: boolean },
  ): Promise<Result<Name>> {
    const id = this.nextId()
    const extras = JSON.stringify({ unconfirmed: hooks?.unconfirmed } satisfies Extras)
    const result = natively(() => this.native.command(id, JSON.stringify(command), pack(parts), extras))
    return result === null
      ? this.later(id, { hooks, inContext: captureContext() })
      : (JSON.parse(result) as Result<Name>)
  }

  /** For the commands that never wait. */
  commandNow<Name extends 'settings' | 'metrics' | 'createSession'>(command: Command & { name: Name }): Result<Name> {
    const result = natively(() => this.native.command(0, JSON.stringify(command), pack(NO_REQUEST), undefined))
    return JSON.parse(String(result)) as Result<Name>
  }

  override receive(
    signal: Signal,
    id: number,
    text: string,
    number: number,
    bytes: Buffer | null,
    sender: Sender,
  ): void {
    switch (signal) {
      case Signal.Ask:
        return void this.answer(number, this.calls.get(id), JSON.parse(text) as Hook)
      case Signal.Warning:
        return log('warn', text)
      case Signal.WarningOnce:
        return logUnlimited('warn', text)
      case Signal.Debug:
        return console.log(`[gatehouse] ${text}`)
      case Signal.Failure: {
        const { failure, method, path } = JSON.parse(text) as FailedRequest
        return reportFailure(this.config, errorOf(failure), { method, path, detail: failure.detail })
      }
      case Signal.Audit:
        return runAside('audit.logger', () => this.config.audit?.logger(JSON.parse(text)))
      case Signal.Span:
        return (this.calls.get(id)?.trace ?? activeTrace())?.recordRefresh(text)
      default:
        return super.receive(signal, id, text, number, bytes, sender)
    }
  }

  /** Runs `backend.parse` for the answers that wait for it, with no help from the event loop. */
  answerNow(): void {
    for (const [question, text] of JSON.parse(this.native.openQuestions()) as [number, string][]) {
      const hook = JSON.parse(text) as Hook
      if (hook.name !== 'parse') continue
      try {
        const parsed = this.runHook(undefined, hook)
        if (parsed instanceof Promise) throw new TypeError('No promise settles any more.')
        this.native.answer(question, JSON.stringify(parsed, quoteBigInt))
      } catch {
        log(
          'error',
          'The `parse` hook threw or returned a promise while the process was exiting, so an answer is lost.',
        )
        this.native.answer(question, undefined, hook.name)
      }
    }
  }

  private async answer(question: number, call: EngineCall | undefined, hook: Hook): Promise<void> {
    try {
      this.native.answer(question, JSON.stringify(await this.runHook(call, hook), quoteBigInt))
    } catch (thrown) {
      // Its message may quote a token, as a JSON.parse error does, so the log gets only its kind and place.
      const place =
        thrown instanceof Error ? `${thrown.name}${String(thrown.stack).match(/\n\s+at .*/)?.[0] ?? ''}` : ''
      log('error', `The \`${hook.name}\` hook threw: ${place.replace(/\s+/g, ' ')}`)
      this.native.answer(question, undefined, hook.name)
    }
  }

  private runHook(call: EngineCall | undefined, hook: Hook): unknown {
    const { config } = this
    if (hook.name === 'parse') {
      const { name: _, ...answer } = hook
      return config.backend?.parse?.({ ...answer, headers: new Headers(answer.headers) })
    }
    const hooks = call?.hooks
    if (!hooks) return null
    const run = call.inContext ?? ((work) => work())
    if (hook.name === 'transformRequest') return run(() => call.transformRequest?.(hook.session as Session))
    if (hook.name === 'canSetCookies') return run(() => hooks.canSetCookies?.() ?? true)
    const ofRequest = { getToken: config.getToken, getUser: config.getUser, 'rateLimit.key': config.rateLimit?.key }
    return run(() => ofRequest[hook.name]?.(hooks.request()))
  }
}

function pack({ method, target, peer, headers }: Parts): string {
  // Only server code can put a line break in a target. As a NUL it is refused, where as itself it would add a header.
  const oneLine = target.includes('\n') ? target.replaceAll('\n', '\0') : target
  return `${method}\n${oneLine}\n${peer ?? ''}\n${headers}`
}

function captureContext(): NonNullable<EngineCall['inContext']> {
  return process.getBuiltinModule('node:async_hooks').AsyncLocalStorage.snapshot()
}
