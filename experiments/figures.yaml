description: Every figure and the table, on one HTML page
include: [fig1, fig2, fig3, fig4, fig5, fig6, fig7, fig8, fig9, fig10, table]
