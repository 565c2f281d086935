type Code =
  | 'TYPEMUX_INVALID_EVENT'
  | 'TYPEMUX_TOO_LARGE'
  | 'TYPEMUX_UNKNOWN_TYPE'
  | 'TYPEMUX_UNKNOWN_VERSION'
  | 'TYPEMUX_UNENCODABLE'
  | 'TYPEMUX_DUPLICATE';

/**
 * An event could not be registered, encoded or decoded. `code` tells which way.
 *
 * @example
 * await registry.decode('{}').catch((error) => error instanceof CloudEventError && console.log(error.attribute));
 */
export class CloudEventError extends Error {
  override readonly name = 'CloudEventError';
  readonly code: Code;
  /** The CloudEvents attribute at fault, or `data`, where there is one. */
  readonly attribute: string | undefined;

  constructor(
    code: Code,
    message: string,
    options: { attribute?: string | undefined; cause?: unknown } = {},
  ) {
    super(message, options);
    this.code = code;
    this.attribute = options.attribute;
  }
}

/** `problem` continues a sentence that starts with the attribute's name, or else with "it". */
export function invalid(attribute: string | undefined, problem: string, cause?: unknown): CloudEventError {
  const subject = attribute === undefined ? 'it' : JSON.stringify(attribute.slice(0, 80));
  const options = { attribute, ...(cause !== undefined && { cause }) };
  return new CloudEventError('TYPEMUX_INVALID_EVENT', `Invalid CloudEvent: ${subject} ${problem}`, options);
}

export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message ?? error;
  return typeof message === 'string' ? message : 'see the cause';
}

/** Says which event of a batch a CloudEventError is about. */
export function atIndex(index: number, error: unknown): CloudEventError {
  const { code, message, attribute } = error as CloudEventError;
  return new CloudEventError(code, `At index ${index} of the batch: ${message}`, { attribute, cause: error });
}
