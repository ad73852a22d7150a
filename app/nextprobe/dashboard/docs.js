// Without `validatorUrl: null`, Swagger UI would send the document's address to an outside site.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", deepLinking: true, validatorUrl: null });
