/** The `code` of whatever was thrown. */
export const codeOf = (error: unknown): unknown => (Object(error) as { code?: unknown }).code;
