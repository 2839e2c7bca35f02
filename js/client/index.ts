export { attachAxios, type AxiosLike } from './axios'
export { createClient } from './client'
export { fieldErrors } from './field-errors'
export { ApiError } from './result'
export type { CallOptions, Result } from '../types/shared'
export type {
  AuthActions,
  BrowserOptions,
  Client,
  ClientOptions,
  Events,
  Failure,
  RedirectOptions,
  Register,
  Session,
  User,
} from './types'
